"""The reader of plain files gives what the general reader gives, or declines."""

import gzip
import os
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from random import Random

import pytest

from tests.support.logs import at
from tests.support.shared import real_data
from truemark.engine.inputs import Field, FxBatch, Tag
from truemark.engine.instants import LATEST
from truemark.readers import ReadOptions, read_dataset
from truemark.readers.declining import DeclinedError
from truemark.readers.plain import text
from truemark.readers.plain.dataset import PlainDataset
from truemark.readers.row_filter import EVERYTHING, RowFilter
from truemark.readers.source import Slicing

FILES = {
    "market.csv": "time,asset,supply,price,volume_24h\n"
    "2024-01-01T12:30:15Z,BTC,,0.5,7\n"
    "2024-01-02T00:00:00Z,BTC,19000000,40000.50,0\n"
    "2024-01-02T00:00:00Z,1INCH,3,,\n",
    "ecb.csv": "Date,USD,SEK,CYP,\n2024-01-02,1.1,N/A,N/A,\n2023-07-03,1.09,11.8,N/A,\n",
    "tags.csv": "asset,tag,from,until\nUSDT,pegged,,\nBTC,no_transfers,2020-01-01,2020-02-01\n",
}


def write(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def rows_of(source, needs=EVERYTHING, steps=(), step_rows=50_000):
    """Each series' times and values. Every row has to lie within its slice."""
    found, after, pending = defaultdict(list), -1, []
    for each in source.sliced(Slicing(steps, LATEST, 10**6, step_rows, needs)):
        if isinstance(each, int):
            assert all(after < time <= each for time in pending)
            after, pending = each, []
            continue
        batch = each()
        if isinstance(batch, FxBatch):
            series = [((p.base, p.quote, p.source), p.times, p.rates) for p in batch.pairs]
        else:
            series = [((s.asset, s.field), s.times, s.values) for s in batch.series]
        for key, times, values in series:
            found[key] += zip(times, values, strict=True)
            pending += times
    assert not pending
    return found


def assert_as_general(folder, **slicing):
    plain, general = PlainDataset([folder], ReadOptions()), read_dataset([folder])
    assert plain.outline == general.outline
    assert rows_of(plain, **slicing) == rows_of(general, **slicing)


def test_it_reads_what_the_files_say(tmp_path):
    write(tmp_path, FILES | {"README.md": "Notes"})
    plain = PlainDataset([tmp_path], ReadOptions())
    first, second = at("2024-01-01 12:30:15"), at("2024-01-02 00:00")
    # The ECB's 16:00 is 14:00 UTC in summer, and 15:00 in winter.
    summer, winter = at("2023-07-03 14:00"), at("2024-01-02 15:00")
    assert rows_of(plain, steps=[first]) == {
        ("BTC", "price"): [(first, Decimal("0.5")), (second, Decimal("40000.5"))],
        ("BTC", "supply"): [(second, 19_000_000)],
        ("BTC", "volume_24h"): [(first, 7), (second, 0)],
        ("1INCH", "supply"): [(second, 3)],
        ("EUR", "USD", "ecb"): [(summer, Decimal("1.09")), (winter, Decimal("1.1"))],
        ("EUR", "SEK", "ecb"): [(summer, Decimal("11.8"))],
    }
    period = at("2020-01-01 00:00"), at("2020-02-01 00:00")
    assert plain.outline.tags == [Tag("BTC", "no_transfers", *period), Tag("USDT", "pegged")]
    assert (plain.outline.span, plain.outline.priced) == ((first, second), {"BTC"})
    assert_as_general(tmp_path)


@pytest.mark.parametrize("field", Field)
def test_each_field_is_market_data_alone(tmp_path, field):
    write(tmp_path, {"a.csv": f"time,asset,{field}\n2024-01-01,BTC,{'9' * 30}\n"})
    assert_as_general(tmp_path)


@pytest.mark.parametrize("currencies", [[], ["USD", "SEK", "EUR"], ["USD", "SEK"]])
def test_it_leaves_out_the_same_rates(tmp_path, currencies):
    write(tmp_path, FILES)
    assert_as_general(tmp_path, needs=RowFilter(currencies=currencies))


def test_packing_line_ends_and_the_size_of_blocks_and_slices_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 7)
    crlf = {
        name: content.replace("\n", "\r\n").rstrip().encode() for name, content in FILES.items()
    }
    write(tmp_path, {name: gzip.compress(content) for name, content in crlf.items()})
    assert_as_general(tmp_path, step_rows=1)


def test_assets_may_come_go_and_change_places(tmp_path):
    dice, lines, assets = Random(2), ["time,asset,price"], []
    for day in range(1, 29):
        if not assets or dice.random() < 0.5:
            assets = dice.sample(["Q", "QQ", "QR", "R"], dice.randint(2, 3))
        lines += (f"2024-02-{day:02},{asset},{dice.randint(1, 999)}" for asset in assets)
    write(tmp_path, {"market.csv": "\n".join(lines)})
    assert_as_general(tmp_path, step_rows=10)


def test_real_daily_data_is_plain():
    folder = real_data("daily")
    assert_as_general(folder, needs=RowFilter(currencies=["EUR", "USD", "SEK"]))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("market.csv", ",0.5,", ",0.0,"),
        ("market.csv", ",0.5,", ",-0.5,"),
        ("market.csv", ",0.5,", ",5e-1,"),
        ("market.csv", ",0.5,", f",0.{'1' * 31},"),
        ("market.csv", ",7\n", ",07\n"),
        ("market.csv", ",7\n", ",7,\n"),
        ("market.csv", ",7\n", ",7\n\n"),
        ("market.csv", ",3,,", ",,,"),
        ("market.csv", "1INCH", "BTC"),
        ("market.csv", "1INCH", "XBT"),
        ("market.csv", "1INCH", "eth"),
        ("market.csv", "01-01T12", "02-30T12"),
        ("market.csv", "01-01T12", "01-03T12"),
        ("market.csv", "01-01T12:30:15Z", "01-01"),
        ("market.csv", "30:15Z", "30:15"),
        ("market.csv", "30:15Z", "30:60Z"),
        ("market.csv", "volume_24h", "price"),
        ("market.csv", "volume_24h", "currency"),
        ("ecb.csv", "1.1,", "0,"),
        ("ecb.csv", "1.1,", "N/A,"),
        ("ecb.csv", "1.1,N/A,", "1.1,"),
        ("ecb.csv", "2023-07-03", "2024-01-02"),
        ("ecb.csv", "CYP", "BTC"),
        ("tags.csv", "2020-02-01", "2020-01-01"),
        ("tags.csv", "USDT,pegged,,\n", "USDT,pegged,,\n" * 2),
        ("tags.csv", "USDT", "XBT"),
        ("tags.csv", "pegged", "Pegged"),
    ],
)
def test_what_needs_a_note_an_error_or_a_change_is_declined(tmp_path, name, old, new):
    assert FILES[name].count(old) == 1
    write(tmp_path, FILES | {name: FILES[name].replace(old, new)})
    with pytest.raises(DeclinedError):
        PlainDataset([tmp_path], ReadOptions())


@pytest.mark.parametrize(
    "more",
    [
        {"more.csv": FILES["market.csv"]},
        {"events.csv": "time,event,asset\n"},
        {"market.csv": "time,asset,price\n"},
        {"market.csv": gzip.compress(FILES["market.csv"].encode())[:-4]},
    ],
)
def test_other_and_broken_files_are_declined(tmp_path, more):
    write(tmp_path, FILES | more)
    with pytest.raises(DeclinedError):
        PlainDataset([tmp_path], ReadOptions())


def test_options_pipes_and_large_files_are_declined(tmp_path, monkeypatch):
    write(tmp_path, FILES)
    with pytest.raises(DeclinedError, match="options"):
        PlainDataset([tmp_path], replace(ReadOptions(), timezone="Europe/Berlin"))
    monkeypatch.setattr(text, "MOST_BYTES", len(FILES["market.csv"]) - 1)
    with pytest.raises(DeclinedError, match="small"):
        PlainDataset([tmp_path], ReadOptions())
    write(tmp_path, {"market.csv": gzip.compress(FILES["market.csv"].encode())})
    with pytest.raises(DeclinedError, match="small file in"):
        PlainDataset([tmp_path], ReadOptions())
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(DeclinedError, match="regular"):
        PlainDataset([tmp_path / "pipe"], ReadOptions())


def test_a_file_with_a_random_slip_is_read_alike_or_declined(tmp_path):
    dice, taken = Random(1), 0
    for _ in range(80):
        name = dice.choice(list(FILES))
        content, place = FILES[name], dice.randrange(len(FILES[name]))
        slip = dice.choice(["", *'0019,.\n\r "-_/TZAa'])
        write(
            tmp_path, FILES | {name: content[:place] + slip + content[place + dice.randrange(2) :]}
        )
        try:
            assert_as_general(tmp_path)
        except DeclinedError:
            continue
        taken += 1
    assert 3 < taken < 75
