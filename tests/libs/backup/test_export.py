"""An export holds its period, and nothing that its reader should not have."""

import csv
import json
from datetime import date
from hashlib import sha256

import pytest

from tests.libs.audit.books import Books, approve, restated
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import KINDS
from tests.support.logs import adopt, clock, event, listed, prices, quote, rate, trade
from truemark.backup.export import export
from truemark.engine.instants import LATEST
from truemark.engine.log import Corrections, Entry, Restatement
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.record import tables
from truemark.record.actions import log_action

OPENING = listed(day(15), A=(10, 6), B=(5, 8))


def exported(books, start, end, with_embargoed=False):
    out = books.folder / f"export-{end}"
    export(books.database, books.archive, start, end, out, with_embargoed=with_embargoed)
    files = (path for path in out.rglob("*") if path.is_file())
    return {path.relative_to(out).as_posix(): path.read_bytes().decode("latin-1") for path in files}


def cells(text, *columns):
    return [[row[name] for name in columns] for row in csv.DictReader(text.splitlines())]


@pytest.mark.parametrize("kind", KINDS)
def test_a_day_has_its_inputs_revisions_and_decisions(tmp_path, kind):
    data = [trade(day(16, "09:00"), "1e-9", trade_id="=1+1"), trade(day(17), 5)]
    data += [quote(day(16), 1, 2), rate(day(16), "EUR/USD", "1.1"), prices(day(16), A=20)]
    log = logs.entries([adopt(small("HODL5")), OPENING, *data, event("freeze", day(17))])
    log += [log[3], Entry("test", 0, clock(day(18)))]
    books = Books(tmp_path, restated(log, Corrections(market=prices(day(16), A=12).series)), kind)
    with books.database.writing() as connection:
        for subject, began in (("during", day(16, "01:00")), ("after", day(17))):
            case = {"kind": "move", "subject": subject, "began": began, "summary": ""}
            connection.execute(tables.cases.insert(), case)
    files = exported(books, date(2024, 1, 16), date(2024, 1, 16))
    assert cells(files["inputs/trades.csv"], "time", "price", "id", "position") == [
        ["2024-01-16T09:00:00Z", "0.000000001", "'=1+1", "4"]
    ]
    assert cells(files["inputs/quotes.csv"], "bid", "ask") == [["1", "2"]]
    assert cells(files["inputs/fx.csv"], "base", "rate") == [["EUR", "1.1"]]
    assert cells(files["inputs/market.csv"], "asset", "field", "value") == [["A", "price", "20"]]
    assert cells(files["levels.csv"], "level", "revision") == [["160.00", "0"], ["112.00", "1"]]
    (restatement,) = json.loads(files["inputs/restatements.json"])
    assert restatement["corrections"]["market"][0]["values"] == ["12"]
    assert json.loads(files["inputs/directives.json"]) == []
    assert json.loads(files["rulebooks/HODL5-v1.json"])["ticker"] == "HODL5"
    assert [each["subject"] for each in json.loads(files["decisions/cases.json"])] == ["during"]
    assert cells(files["decisions/actions.csv"], "actor", "action") == [
        ["operator-1", "propose"],
        ["compliance-1", "approve"],
        ["oversight", "done"],
    ]
    listed_files = json.loads(files.pop("manifest.json"))["files"]
    assert {each["name"]: each["sha256"] for each in listed_files} == {
        name: sha256(text.encode("latin-1")).hexdigest() for name, text in files.items()
    }


def test_flags_and_revised_reviews_and_pro_formas_are_in_it(tmp_path):
    """At the review of the 25th, C's ten coins outweigh B at a price of 5, and not at 3."""
    opening = listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
    override = event("override_price", day(27), asset="A", amount="20")
    data = [prices(day(25), C=5), clock(day(26)), clock(day(27)), override, clock(day(28))]
    log = logs.entries([adopt(small("HODL5")), opening, *data])
    right = Corrections(market=prices(day(25), C=3).series)
    work = Recomputation(Restatement("a wrong input", 0, LATEST, 0, right, engine_version=1), [])
    for position, entry in enumerate(log, 1):
        work.read(position, entry)
    books = Books(tmp_path, [*log, Entry("proposal-1", 0, work.restatement())])
    files = exported(books, date(2024, 1, 25), date(2024, 1, 28))
    assert cells(files["level_flags.csv"], "time", "ticker", "revision", "flag") == [
        ["2024-01-27T16:00:00Z", "HODL5", "0", "overridden"]
    ]
    (told,) = (n for n in json.loads(files["notices.json"]) if n["topic"] == "override_price")
    assert told["details"]["directive"]["amount"] == "20"
    reviews = json.loads(files["reviews.json"])
    assert [each.get("revision", 0) for each in reviews] == [0, 1]
    assert [
        (each.get("revision", 0), [target["asset"] for target in each["targets"]])
        for each in json.loads(files["pro_formas.json"])
    ] == [(0, ["A", "C"]), (1, ["A", "B"])]


def test_what_is_confidential_stays_out(tmp_path):
    books = Books(tmp_path, logs.entries([adopt(small("HODL5")), OPENING, clock(day(16))]))
    comment = {"proposal": approve(books.database, "any", b""), "time": 0, "commenter": "issuer-1"}
    with books.database.writing() as connection:
        for table, row in (
            (tables.comments, comment | {"text": "in the open", "confidential": False}),
            (tables.comments, comment | {"text": "hush", "confidential": True}),
            (tables.misconduct_reports, {"filed": day(15), "about": "", "text": "hush"}),
            (tables.secrets, {"window_start": day(31), "secret": "hush"}),
        ):
            connection.execute(table.insert(), row)
        log_action(connection, "compliance-1", "resolve_report", report="hush")
    everything = "".join(exported(books, date(2024, 1, 1), date(2189, 1, 1), True).values())
    assert "in the open" in everything
    assert "hush" not in everything


def test_an_embargo_is_exported_only_when_asked_for(tmp_path):
    # February's window runs from 11:00 on 31 January for two days.
    reveal = event("reveal", day(31, "11:00"), token="the seed")
    log = logs.entries([adopt(small("BL5M-U")), OPENING, reveal, clock(day(32))])
    books = Books(tmp_path, restated(log, Corrections(market=prices(day(16), A=12).series)))
    with books.database.writing() as connection:
        assessment = json.dumps({"title": "A title", "preview": [], "effect": "C enters"})
        connection.execute(tables.proposals.update().values(assessment=assessment))
        log_action(connection, "oversight", "ask_again", proposal=1, changes="C enters")
    start, before, during = date(2024, 1, 15), date(2024, 1, 30), date(2024, 1, 31)
    with pytest.raises(InputError, match="under embargo until 2024-02-02T15:30:00Z"):
        exported(books, start, during)
    for end, asked in ((before, False), (during, True)):
        files = exported(books, start, end, asked)
        assert ("the seed" in "".join(files.values())) is asked
        assert ("preview" in json.loads(files["decisions/proposals.json"])[0]) is asked
        assert "ask_again" in files["decisions/actions.csv"]
        for name in ("proposals.json", "actions.csv"):
            assert ("C enters" in files[f"decisions/{name}"]) is asked
        assert "embargo" in json.loads(files["manifest.json"])["notes"][0]
