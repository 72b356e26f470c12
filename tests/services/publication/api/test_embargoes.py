"""Each test asks every question there is, so that a new route is held to the embargoes too."""

import pytest
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from tests.libs.record.story import (
    ANNOUNCEMENT,
    DISCLOSURE,
    RANDOM_INSTANT,
    SECRET,
    WINDOW_START,
)
from tests.services.publication.api.rig import LOCAL_KEY, read, serving
from tests.support.baskets import day
from truemark.engine.instants import SECOND
from truemark.v1 import index_service_pb2 as pb
from truemark.v1.levels_pb2 import Bulletin, Constituent, Holding, Target, Verdict
from truemark.wire.mapping import instant, timestamp

METHODS = pb.DESCRIPTOR.services_by_name["IndexService"].methods
PUBLIC = None


@pytest.fixture
async def api(record):
    async with serving(record, anonymous=True) as api:
        yield api


def parts(message):
    yield message
    for field, value in message.ListFields():
        for item in value if field.is_repeated else [value]:
            if isinstance(item, Message):
                yield from parts(item)


async def answers(api, record, key, ticker):
    """By method, all parts of the fullest answer, asked as of a time yet to come."""
    wishes = {"ticker": ticker, "tickers": [ticker], "at": timestamp(day(60)), "from_first": True}
    wishes |= {"with_workings": True, "with_revisions": True}
    found = {}
    for method in METHODS:
        fields = {k: v for k, v in wishes.items() if k in method.input_type.fields_by_name}
        call = api.call(method.name, key, **fields)
        if method.server_streaming:
            messages = await read(call, record.catalog().last_sequences()[ticker])
            call.cancel()
        else:
            messages = [await call]
        found[method.name] = [part for message in messages for part in parts(message)]
    return found


def shows_entrant(part):
    if isinstance(part, Verdict):
        return part.asset == "C" and part.selected
    if isinstance(part, Bulletin):
        return " C " in part.text
    return isinstance(part, Constituent | Holding | Target) and part.asset == "C"


async def showing(api, record, key, ticker, test=shows_entrant):
    found = await answers(api, record, key, ticker)
    return {method for method, answer in found.items() if any(map(test, answer))}


@pytest.mark.parametrize("key", [LOCAL_KEY, PUBLIC])
async def test_hodl5s_review_is_hidden_until_announced(api, record, key):
    record.until(ANNOUNCEMENT - 1)
    assert await showing(api, record, key, "HODL5") == set()
    record.until(ANNOUNCEMENT)
    assert await showing(api, record, key, "HODL5") == {"GetProForma", "ListReviews", "ListNotices"}


async def test_a_random_rebalance_shows_to_subscribers_once_past_and_to_all_at_disclosure(
    api, record
):
    def tells(part):
        is_instant = isinstance(part, Timestamp) and instant(part) == RANDOM_INSTANT
        return is_instant or shows_entrant(part) or SECRET.encode() in part.SerializeToString()

    baskets = {"GetComposition", "ListCompositions", "ListNotices"}
    for clock, subscriber, public in (
        (RANDOM_INSTANT - 1, set(), set()),
        (RANDOM_INSTANT + SECOND, baskets, set()),
        (DISCLOSURE - 1, baskets | {"ListReviews"}, set()),
        (DISCLOSURE, baskets | {"ListReviews"}, baskets | {"ListReviews"}),
    ):
        record.until(clock)
        assert await showing(api, record, LOCAL_KEY, "BL5M-U", tells) == subscriber
        assert await showing(api, record, PUBLIC, "BL5M-U", tells) == public


async def test_from_the_windows_start_the_public_gets_levels_without_workings(api, record):
    record.until(day(30, "23:00"))
    streams = [
        await api.stream(k, tickers=["BL5M-U"], with_workings=True) for k in (LOCAL_KEY, PUBLIC)
    ]
    for stream in streams:
        assert (await stream.read()).level.holdings

    record.until(day(31, "23:00"))
    api.publication.subscriptions.announce(None)
    full, bare = [(await stream.read()).level for stream in streams]
    assert (full.level, bare.level) == ("112.00", "112.00")
    assert (bool(full.holdings), bool(full.divisor)) == (True, True)
    assert (bool(bare.holdings), bool(bare.divisor)) == (False, False)

    def is_worked(part):
        return bool(getattr(part, "holdings", None)) and instant(part.time) >= WINDOW_START

    routes = {"GetLevel", "ListLevels", "StreamLevels"}
    assert await showing(api, record, LOCAL_KEY, "BL5M-U", is_worked) == routes
    assert await showing(api, record, PUBLIC, "BL5M-U", is_worked) == set()
    basket = await api.call("GetComposition", PUBLIC, ticker="BL5M-U")
    assert instant(basket.embargoed_until) == DISCLOSURE
    record.until(DISCLOSURE)
    assert await showing(api, record, PUBLIC, "BL5M-U", is_worked) == routes
