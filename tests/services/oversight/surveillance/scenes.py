"""Small logs, played through the engine and surveillance together."""

from msgspec.structs import replace

from tests.support.logs import adopt, at, book, entries, quote
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import MINUTE, SECOND
from truemark.engine.pipeline import Pipeline
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.stage import Surveillance

START = at("2024-03-01")
# BTC by the mean of the venues' quotes, each minute.
TICKING = book(
    "BRP-USD",
    "2024-03-01",
    schedule={"close": "00:00:00", "timezone": "UTC", "tick": "1m"},
    price={"method": "mid-average", "venues": "all"},
)


def minute(number):
    return START + number * MINUTE


def quoted(**prices):
    """Each venue's price in each minute from the start. None is silence."""
    for number, row in enumerate(zip(*prices.values(), strict=True)):
        for venue, price in zip(prices, row, strict=True):
            if price is not None:
                yield quote(minute(number), price, price, venue)
        yield Clock(minute(number) + SECOND, ticks=True)


def findings(rulebooks, bodies, mode=Mode.REPLAY, *, restarts=False, **limits):
    """Those of each frame. With `restarts`, each frame starts from the last one's snapshot."""
    limits, pipeline = Thresholds(**limits), Pipeline()
    stage = Surveillance(limits)
    for position, entry in enumerate(entries([*map(adopt, rulebooks), *bodies], mode), 1):
        stage.read(position, entry)
        if frames := pipeline.read(position, entry):
            yield stage.advance(frames.prices, frames.levels)
            stage = Surveillance(limits, stage.snapshot()) if restarts else stage


def incidents(rulebook, bodies, kind=None, **options):
    """Each once, with its first evidence and its last end, as the record would have it."""
    found = {}
    for frame in findings([rulebook], bodies, **options):
        for each in frame.incidents:
            first = found.get(key := (each.kind, each.subject, each.began), each)
            found[key] = replace(first, ended=each.ended)
    return [each for each in found.values() if kind in (None, each.kind)]


def spans(found):
    return [(each.kind, each.subject, each.began, each.ended) for each in found]
