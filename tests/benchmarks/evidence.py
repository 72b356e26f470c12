"""The size and cost of evidence at 200 trades a second, an hour after a checkpoint.

Run it as `python -m tests.benchmarks.evidence FOLDER`. A second run uses the folder's log again.
"""

import re
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from random import Random

from tests.benchmarks.rows import row
from tests.libs.audit.books import Books
from tests.support import logs
from tests.support.baskets import day, small
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.audit.build_evidence import disclosed_level, evidence_file
from truemark.audit.checkpointing import make_checkpoints
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.checkpoints import sign_checkpoints
from truemark.record.database import Database
from truemark.signing.keys import Keyring

CLOSE = day(15, "16:00")
# With each one's share of the trades.
ASSETS = {"BTC": 40, "ETH": 30, "XRP": 10, "SOL": 10, "ADA": 10}
VENUES = ("kraken", "coinbase", "gemini", "bitstamp", "bitfinex")


def bodies():
    """Four batches a second, as live ingestion writes them."""
    price = {"method": "last-trade-average", "venues": "all"}
    yield logs.adopt(small("HODL5", price=price, selection=logs.top(5)))
    fixing = {"price": {"venues": VENUES}, "schedule": {"close": "16:00:00", "timezone": "UTC"}}
    yield logs.adopt(logs.book("BRP-USD", "2024-01-15", **fixing))
    yield logs.listed(day(15), **dict.fromkeys(ASSETS, (1000, 100)))
    dice, ids, step = Random(1), count(10**8), SECOND // 4
    for start in range(CLOSE - HOUR - MINUTE, CLOSE + 61 * SECOND, step):
        markets = defaultdict(list)
        for place, asset in enumerate(dice.choices(list(ASSETS), list(ASSETS.values()), k=50)):
            price, size = (
                Decimal(dice.randrange(99_000, 101_000)),
                Decimal(dice.randrange(1, 10**8)),
            )
            trade = start + place * step // 50, price.scaleb(-2), size.scaleb(-8), str(next(ids))
            markets[dice.choice(VENUES), asset, "USD"].append(trade)
        yield TradeBatch(
            [Trades(*name, *map(list, zip(*rows, strict=True))) for name, rows in markets.items()]
        )
        if (start + step) % SECOND == 0:
            yield logs.clock(start + step, ticks=True)


def build(folder):
    books = Books(folder, logs.entries(bodies()), segment=300, received=CLOSE + 2 * MINUTE)
    next(make_checkpoints(books.database, books.archive, HOUR))
    sign_checkpoints(books.database, books.keyring)


def megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) // 1024


def measure(folder, ticker, at):
    database = Database(f"sqlite:///{next(folder.glob('*.db'))}")
    archive = Archive(FolderStore(folder / "archive"))
    log = LogSearch(archive, archive.end().position)
    level = disclosed_level(Catalog(database, EVERY_SUBSCRIBER), ticker, at)
    began, before = time.process_time(), megabytes()
    size = sum(map(len, evidence_file(database, Keyring(folder / "signing"), log, level)))
    return size, time.process_time() - began, megabytes() - before


def apart(function, *arguments):
    """In a process of its own, whose peak memory is then that of this work."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(folder):
    if not (folder / "archive").exists():
        apart(build, folder)
    for work, ticker, at, most in (
        ("HODL5's close", "HODL5", CLOSE, 2),
        ("a tick of HODL5", "HODL5", CLOSE + 45 * SECOND, 2),
        ("an hour's fixing, at 80 trades a second", "BRP-USD", CLOSE, 256),
    ):
        size, seconds, memory = apart(measure, folder, ticker, at)
        measured = f"{size / 1000:,.0f} kB, in {seconds:.0f} CPU s and {memory} MB more memory"
        row(f"evidence for {work}", f"under {most} MB", measured, size < most * 10**6)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
