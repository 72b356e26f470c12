"""A replay under faults, beside an undisturbed one."""

import json
import time
from functools import partial
from random import Random

from sqlalchemy import select

from tests.faults.cluster import cluster
from tests.faults.faults import FAULTS, state_of
from tests.support.logs import at
from tests.support.stack import PATIENCE, eventually, running, truemark
from truemark.engine.instants import HOUR, MINUTE, rfc3339
from truemark.record import tables
from truemark.record.database import Database
from truemark.runtime.bus import INPUT
from truemark.settings import SERVICES
from truemark.stack.home import Home

START = at("2024-01-30")
# With ticks, a replay has a clock entry for each hour.
COMMON = """
schedule = { close = 00:00:00, timezone = "UTC", tick = "15m" }
price = { method = "vwap-median", every = "15m", window = "1h", venues = "all" }
selection.count = 3
weighting.scheme = "capitalisation"
rebalance.rule = "daily"
"""
FORMULAS = {
    "DIVISOR": 'formula = "divisor", yearly_fee = 0.025',
    "UNITS": 'formula = "units", trading_fee = 0.005',
    "CHAIN": 'formula = "chained", yearly_fee = 0.0145',
}


def write_inputs(folder, hours, dice):
    trades, market = ["time,venue,base,quote,price,size"], ["time,asset,supply"]
    for moment in range(START - HOUR, START + hours * HOUR, 30 * MINUTE):
        for asset in ("BTC", "ETH", "XRP", "SOL", "LTC"):
            price, size = dice.randint(900, 1100), dice.randint(1, 9)
            trades.append(f"{rfc3339(moment)},{dice.choice('abc')},{asset},USD,{price},{size}")
            market += [f"{rfc3339(moment)},{asset},{dice.randint(90, 110)}"] * (moment % HOUR == 0)
    for name, lines in {"trades": trades, "market": market}.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    for ticker, level in FORMULAS.items():
        head = (
            f'ticker = "{ticker}"\nname = "{ticker}"\nlevel = {{ {level}, base_date = 2024-01-30 }}'
        )
        (folder / f"{ticker}.toml").write_text(head + COMMON)
    return [folder / "trades.csv", folder / "market.csv"], [folder / f"{t}.toml" for t in FORMULAS]


def record_of(url):
    """Every published byte, signatures included. A bulletin's number is the database's own."""
    with Database(url).reading() as connection:
        published = (tables.levels, tables.compositions, tables.reviews, tables.bulletins)
        return {
            table.name: sorted(
                connection.execute(
                    select(*(c for c in table.c if c.name not in ("id", "position")))
                )
            )
            for table in published
        }


def recovery(stack):
    """Seconds until publication and oversight have dealt with an entry logged from now on."""
    began, head = time.monotonic(), stack.on_bus(partial(state_of, INPUT)).last_seq
    for service in ("publication", "oversight"):
        eventually(partial(has_passed, stack.replicas[service], head), f"{service} to pass {head}")
    return time.monotonic() - began


def has_passed(replicas, position):
    statuses = [each.status() for each in replicas if not each.is_away]
    assert not any(status and status.finished for status in statuses), "the replay was too short"
    return any(status and status.position > position for status in statuses)


def run_trial(folder, seed, names, hours, pause):
    """Returns each fault's name and recovery time, once the two records are found equal."""
    dice, recoveries = Random(seed), []
    data, rulebooks = write_inputs(folder, hours, dice)
    # A whole replay takes longer the more hours it has.
    patience = PATIENCE + hours / 2
    keys = {"TRUEMARK_SIGNING_KEYS": str(folder / "keys")}
    options = [
        word
        for flag, paths in (("--replay", data), ("--index", rulebooks))
        for path in paths
        for word in (flag, path)
    ]
    with running(folder / "calm", *options, "--ticks", environ=keys, until=None) as calm:
        calm.wait_for("replay complete", patience)
        expected = record_of(Home(folder / "calm").database_url)
    replay = {
        "TRUEMARK_SOURCE": "replay",
        "TRUEMARK_REPLAY": json.dumps(list(map(str, data))),
        "TRUEMARK_INDICES": json.dumps(list(map(str, rulebooks))),
        "TRUEMARK_TICKS": "true",
    }
    with cluster(folder, keys | replay) as stack:
        for service in SERVICES:
            stack.launch(service, 2, TRUEMARK_REPLAY_PAUSE_SECONDS=str(pause))
        for name in dice.sample(names, len(names)):
            stack.wait_until_ready()
            # A random number of entries on, so that the fault meets the services anywhere.
            for _ in range(dice.randint(1, 2)):
                recovery(stack)
            with FAULTS[name](stack, dice):
                recoveries.append((name, recovery(stack)))
        stack.launch("ingestion", 1)
        for service in ("publication", "oversight"):
            finished = partial(has_finished, stack.replicas[service])
            eventually(finished, f"{service} to finish", patience)
        found = record_of(stack.environ["TRUEMARK_DATABASE_URL"])
        where = (
            "--database-url",
            stack.environ["TRUEMARK_DATABASE_URL"],
            "--archive",
            folder / "archive",
        )
        truemark("audit", "--complete", *where)
    assert len(expected["levels"]) > 3 * 4 * (hours - 24)
    assert found == expected
    return recoveries


def has_finished(replicas):
    return any(status and status.finished for status in (each.status() for each in replicas))
