"""Each test runs with both clients. The blocking one works in a thread, beside the server."""

import asyncio
import inspect
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from msgspec import Struct

from tests.libs.record.story import END
from tests.services.publication.api.rig import serving, until
from tests.support.baskets import day
from tests.support.stack import free_port
from truemark import InputError, UnavailableError
from truemark.client import values
from truemark.record.api_keys import ApiKeys
from truemark.v1 import index_service_pb2, inputs_pb2, levels_pb2, proof_service_pb2


def utc(*parts):
    return datetime(2024, *parts, tzinfo=UTC)


async def done(call, *arguments, **options):
    """A call's result, with an iterator's items as a list."""
    result = await asyncio.to_thread(call, *arguments, **options)
    if inspect.isasyncgen(result):
        return [item async for item in result]
    if isinstance(result, Iterator):
        return await asyncio.to_thread(list, result)
    return await result if inspect.isawaitable(result) else result


async def take(stream, count):
    if isinstance(stream, Iterator):
        found = [await asyncio.to_thread(next, stream, None) for _ in range(count)]
    else:
        found = [await anext(stream, None) for _ in range(count)]
    return [level and (level.ticker, level.sequence) for level in found]


async def test_answers_are_decimals_and_datetimes(api, record, connect):
    record.until(day(28, "23:00")).correct_close("BRP-USD", day(15, "15:00"), "1.10")
    async with connect(api.address) as client:
        assert [each.start for each in await done(client.indices)][1] == utc(1, 15, 15)
        level = await done(client.level, "HODL5", with_workings=True)
        assert (level.time, level.status, level.is_close) == (utc(1, 28, 16), "ok", True)
        assert level.level.as_tuple() == Decimal("112.00").as_tuple()
        assert [each.price for each in level.holdings] == [Decimal(12), Decimal(5)]
        in_berlin = datetime(2024, 1, 28, 16, 59, tzinfo=ZoneInfo("Europe/Berlin"))
        assert (await done(client.level, "HODL5", in_berlin)).level == 100
        fixing = await done(client.level, "BRP-USD", with_workings=True)
        assert fixing.holdings[0].partitions[6].median == 40_028

        first = await done(client.history, "BRP-USD", end=utc(1, 16), with_revisions=True)
        assert [each.level for each in first] == [40_015, Decimal("1.1")]
        basket = await done(client.composition, "HODL5")
        assert [each.weight for each in basket.constituents] == [Decimal("0.6"), Decimal("0.4")]
        assert await done(client.compositions, "HODL5") == [basket]
        coming = await done(client.pro_forma, "HODL5")
        assert (coming.effect, coming.targets[1].asset) == (utc(1, 31, 16), "C")
        assert await done(client.pro_forma, "BL5M-U") is None
        reviews = await done(client.reviews, "HODL5")
        assert [each.time for each in reviews] == [utc(1, 25, 16), utc(1, 15, 16)]
        assert (await done(client.calendar, "BL5M-U"))[0].time == utc(1, 31, 11)
        assert (await done(client.rulebook, "HODL5")).rules["selection"]["count"] == 2
        (notice,) = await done(client.notices, since=utc(1, 26))
        assert notice.text == "Target weights: A 54.55%, C 45.45%."


async def test_history_runs_over_pages(api, record, connect):
    last = record.until(END).tick("HODL5", 1100)
    async with connect(api.address) as client:
        levels = await done(client.history, "HODL5")
    assert [each.sequence for each in levels] == list(range(1, last + 1))


async def test_refusals_are_raised_and_not_retried(api, record, connect):
    key_id, key = record.until(END).key("HODL5")
    async with connect(api.address, key) as client:
        for arguments, cause in (
            (["NOPE"], "no index 'NOPE'"),
            (["BRP-USD"], "not entitled"),
            (["HODL5", utc(1, 20).replace(tzinfo=None)], "time zone"),
        ):
            with pytest.raises(InputError, match=cause):
                await done(client.level, *arguments)
        stream = client.stream()
        assert await take(stream, 1) == [("HODL5", 22)]
        ApiKeys(record.database).revoke(key_id)
        with pytest.raises(InputError, match="revoked"):
            await take(stream, 1)


async def test_a_call_waits_for_a_server_but_not_for_ever(record, connect, caplog):
    port = free_port()
    async with connect(f"127.0.0.1:{port}", timeout=0.2) as client:
        with pytest.raises(UnavailableError, match=f"127.0.0.1:{port} is not available"):
            await done(client.indices)
    caplog.clear()
    async with connect(f"127.0.0.1:{port}") as client:
        asking = asyncio.create_task(done(client.indices))
        await until(lambda: "trying again" in caplog.text)
        async with serving(record.until(day(14)), port):
            assert len(await asking) == 3


async def test_a_stream_resumes_by_itself_and_ends_with_its_client(record, connect):
    port = free_port()
    # The fixing has had its first level, and the baskets have had none.
    record.until(day(14)).tick("BRP-USD", 3)
    async with connect(f"127.0.0.1:{port}") as client:
        stream = client.stream(after={"BRP-USD": 1})
        async with serving(record, port):
            assert await take(stream, 2) == [("BRP-USD", 2), ("BRP-USD", 3)]
        record.tick("BRP-USD", 2)
        record.tick("HODL5", 2)
        async with serving(record, port):
            missed = [("BRP-USD", 4), ("BRP-USD", 5), ("HODL5", 1), ("HODL5", 2)]
            assert sorted(await take(stream, 4)) == missed
            waiting = asyncio.create_task(take(stream, 1))
            await done(client.close)
            assert await waiting == [None]


def test_the_values_have_every_field_of_their_messages():
    kinds = [each for each in vars(values).values() if inspect.isclass(each)]
    for kind in {each for each in kinds if issubclass(each, Struct)} - {Struct, values.Rulebook}:
        name = kind.__name__.replace("Notice", "Bulletin")
        modules = (index_service_pb2, levels_pb2, inputs_pb2, proof_service_pb2)
        message = next(getattr(each, name) for each in modules if hasattr(each, name))
        assert set(kind.__struct_fields__) == set(message.DESCRIPTOR.fields_by_name), name
