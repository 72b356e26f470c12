"""A record of two small indices, which a test moves on from one stop of the clock to the next."""

from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from msgspec.structs import replace

from tests.support.databases import KINDS, database_url
from truemark.engine import pipeline
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import from_datetime
from truemark.engine.log import Origin
from truemark.readers.reader import read_dataset
from truemark.record import tables
from truemark.record.bulletins import bulletin_row
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.levels import last_sequences, level_row
from truemark.record.writer import record_frame
from truemark.replay.log import ReplayLog
from truemark.replay.scope import scoped
from truemark.rulebooks import Overrides, load_rulebook

_RULES = """\
name = "The two largest"
schedule = { close = 17:00:00, timezone = "UTC", tick = "1h" }
price.method = "vendor"
level = { formula = "divisor", base_date = 2021-03-23 }
selection.count = 2
weighting.scheme = "capitalisation"
"""
RULEBOOKS = {
    # Reviewed on 25 March, announced at 23:00 on the 26th, and in effect after the 31st.
    "MONTH": _RULES + 'rebalance = { rule = "month-end", review = 5, announcement = 4 }\n',
    # Its window opens at noon on 31 March. Rebalanced a day later; public on 2 April at 16:30.
    "WINDOW": _RULES + 'rebalance.rule = "random-window"\n',
}

# AAA and BBB are worth 600 and 400, so the divisor is 10. From the 24th they are worth 900 and
# 300, a level of 120, and CCC's 600 is second. The new basket's 1,500 needs a divisor of 12.5.
MARKET = "time,asset,price,supply\n" + "".join(
    f"{datetime(2021, 3, 23, tzinfo=UTC) + timedelta(day):%F},{asset},{price},100\n"
    for day in range(13)
    for asset, price in zip(("AAA", "BBB", "CCC"), (9, 3, 6) if day else (6, 4, 1), strict=True)
)

_STOPS = ("03-24T18", "03-26T22", "03-26T23", "04-01T18", "04-02T16", "04-02T18")


def at(text):
    return from_datetime(datetime.fromisoformat(f"2021-{text}Z"))


def write_inputs(folder):
    (folder / "market.csv").write_text(MARKET)
    for ticker, rules in RULEBOOKS.items():
        (folder / f"{ticker}.toml").write_text(f'ticker = "{ticker}"\n{rules}')


def replay_arguments(folder):
    write_inputs(folder)
    indices = [part for each in RULEBOOKS for part in ("--index", folder / f"{each}.toml")]
    return ["--replay", folder / "market.csv", *indices]


@cache
def _frames():
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        dataset = read_dataset([folder / "market.csv"])
        books = [load_rulebook(folder / f"{each}.toml") for each in RULEBOOKS]
    script = ReplayLog(dataset, [scoped(each, dataset, Overrides()) for each in books], ticks=True)
    stops = set(map(at, _STOPS))
    entries = (
        replace(entry, body=Clock(entry.body.time)) if isinstance(entry.body, Clock) else entry
        for entry in script.entries(Origin("test", Mode.REPLAY, 0, ""))
        if not isinstance(entry.body, Clock) or entry.body.time in stops
    )
    return [each.levels for each in pipeline.run(entries)]


class Record:
    def __init__(self, url, mode=Mode.LIVE):
        self.url, self.database, self._mode = url, Database(url), mode
        self.database.migrate()

    def until(self, stop):
        assert stop in _STOPS
        reached = read_head(self.database).clock
        for frame in _frames():
            if reached < frame.stamp.clock.time <= at(stop):
                stamp = replace(frame.stamp, mode=self._mode)
                record_frame(self.database, replace(frame, stamp=stamp))
        return self

    def correct(self, ticker, time, **changes):
        """Add revision 1 of a close."""
        levels = (level for frame in _frames() for level in frame.levels)
        level = next(each for each in levels if (each.ticker, each.time) == (ticker, at(time)))
        sequence = last_sequences(self.database).get(ticker, 0) + 1
        row = level_row(replace(level, revision=1, sequence=sequence, **changes))
        with self.database.writing() as connection:
            connection.execute(tables.levels.insert(), row)

    def announce(self, ticker, kind, title, text=""):
        row = bulletin_row(ticker, kind, read_head(self.database).clock, title, text)
        with self.database.writing() as connection:
            connection.execute(tables.bulletins.insert(), row)


@pytest.fixture
def record(tmp_path):
    record = Record(database_url("sqlite", tmp_path))
    yield record
    record.database.engine.dispose()


@pytest.fixture(params=KINDS)
def any_record(request, tmp_path):
    record = Record(database_url(request.param, tmp_path))
    yield record
    record.database.engine.dispose()
