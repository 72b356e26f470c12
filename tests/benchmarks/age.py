"""What work costs as a home grows old: `python -m tests.benchmarks.age [NAME...]` prints rows."""

import asyncio
import logging
import os
import shutil
import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from tests.benchmarks.homes import GrowingHome, Stored
from tests.benchmarks.load import MARKETS, launching
from tests.benchmarks.rig import rig
from tests.benchmarks.rows import row
from tests.support import logs
from truemark.archive.search import LogSearch
from truemark.audit.build_evidence import disclosed_level, evidence_file
from truemark.audit.restatements import checkpoints_of, decisions_at, planned, recomputed
from truemark.audit.whole_record import audit
from truemark.backup.backups import Stores, back_up
from truemark.engine.instants import DAY, HOUR, LATEST, MINUTE, SECOND, Span
from truemark.engine.log import Corrections
from truemark.proposals import Correction
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.checkpoints import last_checkpoint
from truemark.record.head import read_head
from truemark.rulebooks import builtin_tickers

START = logs.at("2025-01-06")
# Each hour of it takes over two minutes to make.
BUSY_HOURS = int(os.environ.get("BENCH_BUSY_HOURS", "7"))


def launched(ticker, **changes):
    """With no criteria, since the log has no history for them."""
    return launching(ticker, START + 10 * MINUTE, eligibility={}, **changes)


def all_indices():
    return list(map(launched, builtin_tickers()))


def cpu_seconds(work, *arguments, runs=3):
    def once():
        began = time.process_time()
        work(*arguments)
        return time.process_time() - began

    return min(once() for _ in range(runs))


def log_of(home):
    return LogSearch(home.archive, home.archive.end().position)


def correct_an_hour(home, since, reached=lambda _: None):
    """One venue's trades of BTC in that hour were 1% too low."""
    log = log_of(home)
    entries = log.entries(log.reaching(since), log.reaching(since + HOUR), kinds=["trades"])
    markets = (each for _, entry in entries for each in entry.body.markets)
    wrong = [each for each in markets if (each.base, each.venue) == ("BTC", "sim-north")]
    times, prices, sizes, ids = (
        [value for each in wrong for value in getattr(each, name)]
        for name in ("times", "prices", "sizes", "ids")
    )
    prices = [price * Decimal("1.01") for price in prices]
    fixes = Corrections(
        trades=[replace(wrong[0], times=times, prices=prices, sizes=sizes, ids=ids)]
    )
    with home.database.reading() as connection:
        decided = decisions_at(log, last_checkpoint(connection))
        draft = planned(connection, Correction(fixes).draft("too low", decided), decided)
        work = recomputed(log, draft, decided, checkpoints_of(connection, draft), reached)
    assert work.draft.priced_until == draft.priced_until > 0
    for each in log.entries(draft.priced_until):
        work.read(*each)
    work.restatement()
    assert work.ticks_left["HODL5"]


def audit_a_day(home, since):
    audit(home.database, home.archive, stopped=True, period=Span(since - 1, since + DAY - 1))


def evidence_of(home):
    level = disclosed_level(Catalog(home.database, EVERY_SUBSCRIBER), "HODL5", LATEST)
    return b"".join(evidence_file(home.database, home.keyring, log_of(home), level))


async def start(home):
    """The processor time of NATS and the services, until each has reached the log's end."""
    position = read_head(home.database).position
    async with rig(home=home.folder) as stack:
        for name in ("calculation", "oversight"):
            await stack.reach(position, name)
        return sum(stack.cpu_seconds().values())


def costs_at(growing, days, folder):
    end = START + days * DAY + HOUR
    growing.grow(end - DAY)
    stores = Stores(growing.database, growing.archive, growing.keyring.folder)
    back_up(stores, folder / "backup", 0)
    growing.grow(end)
    costs = {"a daily backup": cpu_seconds(back_up, stores, folder / "backup", 0, runs=1)}
    growing.database.engine.dispose()
    home, yesterday = Stored(shutil.copytree(growing.folder, folder / str(days))), end - HOUR - DAY
    return costs | {
        "correcting an hour of yesterday": cpu_seconds(
            correct_an_hour, home, yesterday + 10 * HOUR
        ),
        "auditing one day": cpu_seconds(audit_a_day, home, yesterday - DAY),
        "evidence": cpu_seconds(evidence_of, home),
        "a rebuild of the bus": asyncio.run(start(home)),
        "a restart": asyncio.run(start(home)),
    }


def age(folder):
    """Six assets on four venues, each with a trade a minute, and HODL5 with a tick a minute."""
    quick = {"schedule": {"tick": "1m"}, "price": {"every": "1m"}}
    rulebooks = [launched("HODL5", **quick), launched("BRP-USD")]
    assets = {listing.asset for listing, _ in MARKETS[:24]}
    home = GrowingHome(folder / "home", rulebooks, START, 10 * MINUTE, 10 * len(MARKETS), assets)
    young, old = (costs_at(home, days, folder) for days in (10, 100))
    for work, cost in young.items():
        measured = f"{old[work] / cost:.2f} times: {cost:.2f} s and {old[work]:.2f} s"
        work_at = f"{work}, on a home of 100 days against one of 10"
        row(work_at, "at most 1.5 times the processor time", measured, old[work] <= 1.5 * cost)


def busy(folder):
    """200 trades a second on 160 markets, with the 19 indices and a clock entry each second."""
    home = GrowingHome(folder / "busy", all_indices(), START, SECOND, 200)
    home.grow(START + BUSY_HOURS * HOUR)
    minutes = cpu_seconds(correct_an_hour, home, START + 4 * HOUR, runs=1) / 60
    is_met = minutes < 5 if BUSY_HOURS >= 30 * 24 + 4 else None
    work = f"correcting an hour of 200 trades a second, {BUSY_HOURS - 4} hours back"
    row(work, "under 5 minutes for 30 days back", f"{minutes:.1f} minutes", is_met)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for benchmark in (age, busy):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            with tempfile.TemporaryDirectory(prefix="truemark-bench-") as name:
                benchmark(Path(name))
