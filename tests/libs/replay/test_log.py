"""A dataset as a log: every row once, ahead of the clock that passes it."""

from collections import defaultdict

from tests.support.datasets import options, written
from tests.support.logs import at
from truemark.engine.clock import Clock
from truemark.engine.inputs import TradeBatch
from truemark.engine.instants import MINUTE, SECOND, rfc3339
from truemark.replay.log import ORIGIN, Pace, ReplayLog
from truemark.replay.scope import scoped
from truemark.rulebooks import load_rulebook

CLOSE = at("2024-01-15 15:00")


def test_rows_come_once_in_bounded_batches_and_ahead_of_their_clock(tmp_path):
    pace = Pace(batch_rows=4, step_rows=10)
    # Three rows to an instant, so that a cut falls among equal times.
    times = [CLOSE + (n // 3 - 15) * SECOND for n in range(60)]
    lines = [f"{rfc3339(time)},kraken,BTC,USD,{n + 1},1" for n, time in enumerate(times)]
    dataset = written(tmp_path, trades=["time,venue,base,quote,price,size", *lines])
    rulebook = scoped(load_rulebook("BRP-USD"), dataset, options())
    clocks, seen, offsets = [-1], [], defaultdict(list)
    for entry in ReplayLog(dataset, [rulebook], pace=pace).entries(ORIGIN):
        offsets[entry.kind].append(entry.offset)
        if isinstance(entry.body, Clock):
            assert entry.body.time > clocks[-1]
            clocks.append(entry.body.time)
        elif isinstance(entry.body, TradeBatch):
            (trades,) = entry.body.markets
            assert len(trades.times) <= 4
            assert min(trades.times) > clocks[-1]
            seen += trades.prices
    assert sorted(seen) == list(range(1, 49))
    assert (len(clocks) > 5, clocks[-1], entry.body.final) == (True, CLOSE + MINUTE, True)
    assert all(found == list(range(len(found))) for found in offsets.values())
