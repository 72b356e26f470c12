"""However a text file was saved, it gives what the clean file gives."""

import pytest

from tests.libs.readers.samples import TRADE_ROWS, TRADES, said
from truemark.readers.formats import delimited

HEADER, FIRST, SECOND = TRADES.splitlines()
QUOTED = "\n".join('"' + line.replace(",", '","') + '"' for line in TRADES.splitlines())
SAVED = {
    "clean": TRADES,
    "no last line end": TRADES.rstrip(),
    "byte-order mark": TRADES.encode("utf-8-sig"),
    "utf-16": TRADES.encode("utf-16"),
    "utf-16 le with no mark": TRADES.encode("utf-16-le"),
    "utf-16 be with no mark": TRADES.encode("utf-16-be"),
    "utf-32": TRADES.encode("utf-32"),
    "crlf": TRADES.replace("\n", "\r\n"),
    "cr": TRADES.replace("\n", "\r"),
    "tabs": TRADES.replace(",", "\t"),
    "pipes": TRADES.replace(",", "|"),
    "semicolons and decimal commas": TRADES.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + TRADES.replace(",", ";"),
    "title": "Trades, March 2021\n\n" + TRADES,
    "empty rows": f"\n{HEADER}\n\n{FIRST}\n\n\n{SECOND}\n\n",
    "rows of separators": f"{HEADER}\n,,,,,,\n{FIRST}\n{SECOND}\n,,\n",
    "trailing separators": TRADES.replace("\n", ",\n"),
    "padding": TRADES.replace(",", " , "),
    "quotes": QUOTED,
    "header case": TRADES.replace(HEADER, HEADER.title()),
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in TRADES.splitlines()),
    "row order": f"{HEADER}\n{SECOND}\n{FIRST}\n",
    "symbol case": TRADES.replace("BTC,USD", "btc,usd").replace("kraken", "Kraken"),
    "other column names": TRADES.replace(
        HEADER, "Timestamp,Exchange,base,quote,price,Amount,Trade ID"
    ),
    "two lines in an unused cell": f'{HEADER},memo\n{FIRST},"a,\nb"\n{SECOND},\n',
    "code page in an unused cell": f"{HEADER},memo\n{FIRST},é\n{SECOND},\n".encode("cp1252"),
    "code page in a title": ("Umsätze\n" + TRADES).encode("cp1252"),
}


@pytest.mark.parametrize("way", SAVED)
def test_gives_the_clean_files_rows(read, way):
    assert read(SAVED[way]).trades.rows() == TRADE_ROWS


@pytest.mark.parametrize("way", ["clean", "crlf", "quotes", "title", "empty rows", "tabs"])
def test_regular_files_are_not_split_row_by_row(read, monkeypatch, way):
    monkeypatch.delattr(delimited, "frame_of_rows")
    assert read(SAVED[way]).trades.rows() == TRADE_ROWS


def test_a_clean_file_needs_no_note(read):
    assert read(TRADES).notes == []


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("title", "skipped the title row 'Trades,March 2021'"),
        ("other column names", "read the column amount as size"),
        ("two lines in an unused cell", "ignored columns: memo"),
        ("semicolons and decimal commas", "decimal comma"),
        ("code page in a title", "is not UTF-8"),
    ],
)
def test_what_was_passed_over_or_reinterpreted_is_said(read, way, note):
    assert note in said(read(SAVED[way]))


def test_a_code_page_that_matters_needs_the_option(read, error_of):
    events = "time,event,reason\n2021-03-04,freeze,Décision\n".encode("cp1252")
    assert "line 2, column reason" in error_of(events)
    assert "--encoding cp1252" in error_of(events)
    assert read(events, encoding="cp1252").directives[0].reason == "Décision"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "line 1: 'a,b' is not a known header"),
        (TRADES.replace("size", "lots"), "looks like a trades file, but lacks the column size"),
        (TRADES.replace("id", "price", 1), "two columns are named price"),
        ("time,asset,price,suply\n", "the column suply is unknown; name it supply"),
        (f"{HEADER}\n{FIRST}\n{SECOND[:-14]}", "line 3: '2021-03-25T09:30:00Z,bitstamp,ETH,EUR,"),
        (f"{HEADER}\n\n{FIRST[:-5]}\n{SECOND}\n", "has 6 of 7 columns"),
        (TRADES.replace("48123.5", "48,123.5"), "has 8 of 7 columns; put quotes around"),
        (TRADES.replace("bitstamp", '"bitstamp'), "line 3: has a stray or unclosed quote"),
        (TRADES.replace("1534", "15\x0034"), "line 3: holds a NUL byte"),
        (f"{FIRST}\n{TRADES}", "line 1: '2021-03-04T15:00:00Z,kraken"),
        (TRADES.replace("kraken", ""), "line 2, column venue: the cell is blank"),
        (TRADES.replace("ETH", "E T H"), "line 3, column base: 'E T H' is not a symbol"),
        ("<!DOCTYPE html><html>Too many requests</html>", "is a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain .xlsx or CSV"),
    ],
)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(error_of, content, message):
    assert message in error_of(content)
    assert "input.csv" in error_of(content)


@pytest.mark.parametrize("way", ["title", "empty rows", "quotes", "two lines in an unused cell"])
def test_messages_count_lines_as_an_editor_does(error_of, way):
    text = SAVED[way].replace("1534", "x")
    line = text[: text.index("x")].count("\n") + 1
    assert f"line {line}, column price" in error_of(text)
