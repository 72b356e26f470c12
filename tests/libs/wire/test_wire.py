from decimal import Decimal
from random import Random

import pytest
from msgspec.structs import replace

from tests.support import logs
from tests.support.baskets import day, small
from tests.support.worlds import FORMULAS, Dice
from truemark.assets import builtin_assets, builtin_tags
from truemark.engine import pipeline
from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import LATEST, SECOND
from truemark.engine.log import Entry
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Activity, Contribution
from truemark.engine.selection.stage import Selection
from truemark.v1 import inputs_pb2
from truemark.wire import frames as wire
from truemark.wire.entries import Logged, decode_entry, encode_entry, subject_of
from truemark.wire.frames import LEVELS, PRICES, SELECTIONS, Assembly, Shard, decode_part


def logged(entry, received=LATEST):
    return Logged(1, received, subject_of(entry.kind, entry.source), encode_entry(entry))


def assembled(channel, parts):
    assembly = Assembly(channel)
    return next(filter(None, (assembly.add(decode_part(part)) for part in parts)), None)


@pytest.mark.parametrize("formula", FORMULAS)
def test_entries_and_frames_come_back_unchanged(formula):
    dice = Dice(formula, wild=True)
    entries = dice.world(formula).entries(dice.cuts(3))
    for entry in [*entries, *logs.entries([builtin_assets(), builtin_tags()])]:
        assert decode_entry(logged(entry)) == entry
    for frames in pipeline.run(entries):
        for channel, frame in zip(
            wire.CHANNELS, (frames.prices, frames.selection, frames.levels), strict=True
        ):
            assert assembled(channel, channel.parts(frame, Shard())) == frame


def test_a_small_price_travels_as_a_plain_decimal():
    entry = Entry("test", 0, logs.trade(5, Decimal("1.2345E-8")))
    sent = inputs_pb2.Entry.FromString(encode_entry(entry))
    assert sent.trades.markets[0].prices == ["0.000000012345"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"prices": ["NaN"]}, "not finite"),
        ({"prices": ["1e400"]}, "30 digits"),
        ({"prices": [""]}, "not a decimal"),
        ({"prices": ["1", "2"]}, "differ in length"),
        ({"times": [-1]}, "outside the years"),
        ({"times": [LATEST]}, "outside the years"),
        ({"ids": []}, "differ in length"),
        ({"sizes": ["1 2"]}, "not a decimal"),
        ({"sizes": ["1" * 31]}, "30 digits"),
        ({"sizes": ["0." + "1" * 31]}, "30 digits"),
    ],
)
@pytest.mark.parametrize("wants", [None, lambda asset: False])
def test_a_bad_batch_is_refused_with_its_cause_by_every_replica(fields, cause, wants):
    market = {"times": [1], "prices": ["1"], "sizes": ["1"], "ids": [""]} | fields
    data = inputs_pb2.Entry(source="a", trades={"markets": [market]}).SerializeToString()
    with pytest.raises(ValueError, match=cause):
        decode_entry(Logged(1, 0, "truemark.input.trades.a", data), wants)


def test_a_replica_decodes_only_the_trades_of_its_own_assets():
    columns = [1, 2], [Decimal("1.5"), Decimal(2)], [Decimal(3), Decimal("0.25")], ["a", ""]
    markets = [Trades("kraken", asset, "USD", *columns) for asset in ("BTC", "ETH", "XRP", "ETH")]
    found = decode_entry(logged(Entry("a", 0, TradeBatch(markets))), "ETH".__eq__)
    assert found.body.markets == markets[1::2]
    clock = Entry("a", 0, Clock(5))
    assert decode_entry(logged(clock), "ETH".__eq__) == clock


def test_a_body_cannot_travel_under_another_subject():
    data = encode_entry(Entry("oversight", 0, logs.event("freeze", 0)))
    with pytest.raises(ValueError, match="its subject is not"):
        decode_entry(Logged(1, 0, "truemark.input.trades.ingestion", data))
    with pytest.raises(ValueError, match="unset"):
        decode_entry(Logged(1, 0, "truemark.input.trades.ingestion", b""))


def test_a_clock_ahead_of_the_bus_is_refused():
    entry = Entry("ingestion", 0, Clock(10 * SECOND))
    assert decode_entry(logged(entry, received=10 * SECOND)) == entry
    with pytest.raises(ValueError, match="ahead of the bus's time"):
        decode_entry(logged(entry, received=9 * SECOND))


def test_a_frame_is_whole_only_with_every_part_of_every_shard(monkeypatch):
    monkeypatch.setattr(wire, "PART_BYTES", 64)
    (frames,) = pipeline.run(Dice(1).world("divisor", "vendor").entries())
    first, second = (list(LEVELS.parts(frames.levels, Shard(index, 2))) for index in (0, 1))
    assert assembled(LEVELS, first + second[:-1] + first) is None
    assert len(assembled(LEVELS, second + first).levels) == 2 * len(frames.levels.levels)
    damaged = decode_part(first[0])
    damaged.payload = damaged.payload[::-1]
    with pytest.raises(ValueError, match="checksum"):
        assembled(LEVELS, [damaged.SerializeToString(), *first[1:]])


def test_a_reader_finds_only_the_rows_that_it_does_without_missing():
    (frames,) = pipeline.run(Dice(1).world("divisor", "vwap-median").entries())
    whole = frames.prices
    assert whole.activity
    assert whole.series[0].points[0].venues

    def bare(windows):
        return [replace(each, venues=[]) for each in windows]

    series = [replace(s, points=bare(s.points), unpriced=bare(s.unpriced)) for s in whole.series]
    found = assembled(PRICES.without(Activity, Contribution), PRICES.parts(whole, Shard()))
    assert found == replace(whole, series=series, activity=[])


@pytest.mark.parametrize("seed", range(9))
def test_the_number_of_shards_changes_no_level_even_in_the_middle_of_a_log(seed):
    dice, method = Dice(seed), "vwap-median" if seed < 6 else "vendor"
    world = dice.world(method=method)
    world.rulebooks += [dice.rulebook(name, method, f"T{n}") for n, name in enumerate(FORMULAS)]
    entries = world.entries(dice.cuts(6))
    steps, levels = {kind: [kind()] for kind in (Pricing, Selection, Calculation)}, []

    def answer(kind, channel, *inputs):
        count = len(steps[kind])
        frames = [stage.advance(*inputs) for stage in steps[kind]]
        parts = [
            part for n, frame in enumerate(frames) for part in channel.parts(frame, Shard(n, count))
        ]
        Random(seed).shuffle(parts)
        return assembled(channel, parts)

    for position, entry in enumerate(entries, 1):
        stamps = [stage.read(position, entry) for stages in steps.values() for stage in stages]
        if stamps[0]:
            prices = answer(Pricing, PRICES, stamps[0])
            levels += answer(
                Calculation, LEVELS, prices, answer(Selection, SELECTIONS, prices)
            ).levels
            for kind, stages in steps.items():
                saved = {name: part for stage in stages for name, part in stage.snapshot().items()}
                count = dice.randint(1, 3)
                steps[kind] = [kind(saved, Shard(n, count).owns) for n in range(count)]
    alone = logs.Outcome(pipeline.run(entries)).levels
    assert len(alone) > 10
    assert sorted(levels, key=repr) == sorted(alone, key=repr)


def test_a_frame_of_many_levels_is_encoded_in_slices_and_reads_as_one(monkeypatch):
    monkeypatch.setattr(wire, "_LEVELS_AT_A_TIME", 2)
    bodies = [logs.adopt(small("HODL5")), logs.listed(day(15), A=(10, 6)), logs.clock(day(21))]
    (frame,) = (each.levels for each in pipeline.run(logs.entries(bodies)))
    assert len(frame.levels) > 4
    assert frame.compositions
    assert assembled(LEVELS, LEVELS.parts(frame, Shard())) == frame
