import asyncio

import grpc
import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client import REGISTRY
from sqlalchemy import event

from tests.libs.record.story import END, Record
from tests.services.publication.api.rig import LOCAL_KEY, Api, read, serving, until
from tests.support.baskets import day
from tests.support.databases import database_url
from truemark import AsyncClient
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark_publication import subscriptions


def sequences(levels, ticker="HODL5"):
    return [level.sequence for level in levels if level.ticker == ticker]


def cut_off():
    labels = {"status": "RESOURCE_EXHAUSTED"}
    return REGISTRY.get_sample_value("truemark_ended_streams_total", labels) or 0


async def test_a_stream_starts_at_the_latest_level_or_where_it_is_told(api, record):
    record.until(day(19, "23:00"))
    stream = await api.stream(after_sequence={"HODL5": 2, "BRP-USD": 5})
    levels = await read(stream, 4)
    assert (sequences(levels), sequences(levels, "BL5M-U")) == ([3, 4, 5], [5])

    record.correct_close("BRP-USD", day(16, "15:00"), "1.00")
    (level,) = await read(stream, 1)
    assert (level.ticker, level.sequence, level.revision, level.level) == ("BRP-USD", 6, 1, "1.00")


async def test_indices_that_launch_later_come_from_their_first_level(api, record):
    record.until(day(14))
    stream = await api.stream(from_first=True, batched=True)
    record.until(END)
    levels = await read(stream, 66)
    for ticker in ("HODL5", "BL5M-U", "BRP-USD"):
        assert sequences(levels, ticker) == list(range(1, 23))


@pytest.mark.parametrize("kept_bytes", [16 * 1024**2, 2000])
async def test_streams_that_join_while_levels_pour_in_miss_none(
    api, record, monkeypatch, kept_bytes
):
    monkeypatch.setattr(subscriptions, "_KEPT_BYTES", kept_bytes)
    bursts = [1, 3, 40, 1, 1, 5500, 2, 700, 1, 1] + [1, 2] * 10
    total, readers = 22 + sum(bursts), []
    last = record.until(END).catalog().last_sequences()["HODL5"]

    async def follow(after, **options):
        call = api.call(
            "StreamLevels", tickers=["HODL5"], after_sequence={"HODL5": after}, **options
        )
        assert sequences(await read(call, total - after)) == list(range(after + 1, total + 1))

    for number, burst in enumerate(bursts):
        if number % 3 == 0:
            options = {"batched": last < 6000, "with_workings": number % 2 == 0}
            readers.append(asyncio.create_task(follow(last - number, **options)))
        last = await asyncio.to_thread(record.tick, "HODL5", burst)
        api.publication.subscriptions.announce(None)
    await asyncio.gather(*readers)


async def test_new_levels_are_read_once_however_many_listen(api, record):
    record.until(END)
    streams = [await api.stream(tickers=["HODL5"]) for _ in range(20)]
    reads = []

    async def tick():
        sequence = record.tick("HODL5")
        api.publication.subscriptions.announce(None)
        for stream in streams:
            assert (await stream.read()).level.sequence == sequence

    await asyncio.gather(*(stream.read() for stream in streams))
    await tick()
    event.listen(record.database.engine, "before_cursor_execute", lambda *a: reads.append(a[2]))
    await tick()
    assert sum("json_each" in statement for statement in reads) == 1


async def test_sending_is_a_span_under_the_frames(api, record, monkeypatch):
    provider, spans = TracerProvider(), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    monkeypatch.setattr(subscriptions, "_tracer", tracer := provider.get_tracer("test"))
    record.until(END)
    stream, frames = await api.stream(tickers=["HODL5"]), set()
    await stream.read()
    # A level that the poll or the catching up finds first has no frame to go under.
    while not any(span.parent for span in spans.get_finished_spans()):
        assert len(frames) < 100
        with tracer.start_as_current_span("publish") as frame:
            record.tick("HODL5")
            api.publication.subscriptions.announce(None)
        frames.add(frame.get_span_context().span_id)
        await stream.read()
    sent = next(span for span in spans.get_finished_spans() if span.parent)
    assert (sent.name, sent.parent.span_id in frames) == ("send", True)


async def test_a_replica_that_is_behind_neither_refuses_nor_repeats(api, record, tmp_path):
    behind = Record(database_url("sqlite", tmp_path)).until(day(17, "23:00"))
    record.until(day(20, "23:00"))
    (had,) = await read(await api.stream(tickers=["HODL5"]), 1)
    async with serving(behind) as replica:
        stream = await replica.stream(tickers=["HODL5"], after_sequence={"HODL5": had.sequence})
        witness = await replica.stream(tickers=["HODL5"], after_sequence={"HODL5": 3})
        for number in range(18, 23):
            behind.until(day(number, "23:00"))
            replica.publication.subscriptions.announce(None)
            await witness.read()
        assert (had.sequence, sequences(await read(stream, 2))) == (6, [7, 8])


async def test_a_sequence_that_never_comes_is_out_of_range(record):
    async with serving(record.until(END), stream_patience_seconds=0.1) as api:
        wish = {"tickers": ["HODL5"], "after_sequence": {"HODL5": 2**64 - 1}}
        assert await api.error_code("StreamLevels", **wish) == "OUT_OF_RANGE"


async def test_a_slow_subscriber_is_cut_off_and_holds_up_nobody(record):
    # With a fixed window, the client's own buffers soon fill.
    options = [("grpc.http2.bdp_probe", 0), ("grpc.enable_http_proxy", 0)]
    async with (
        serving(record.until(END), stream_patience_seconds=0.5) as api,
        grpc.aio.insecure_channel(api.address, options) as channel,
        AsyncClient(api.address, LOCAL_KEY) as client,
    ):
        own = Api(api.address, api.publication, IndexServiceStub(channel))
        slow, quick = await own.stream(tickers=["HODL5"]), client.stream("HODL5")
        got, before = await read(slow, 1), cut_off()
        assert (await anext(quick)).sequence == 22
        last = record.tick("HODL5", 300, note="x" * 10_000)
        api.publication.subscriptions.announce(None)
        assert [(await anext(quick)).sequence for _ in range(300)] == list(range(23, last + 1))

        await until(lambda: cut_off() > before)
        with pytest.raises(grpc.aio.AioRpcError, match="too slow") as caught:  # noqa: PT012
            while True:
                got += await read(slow, 1)
        assert caught.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert sequences(got) == list(range(22, 22 + len(got)))
        assert got[-1].sequence < last
        await quick.aclose()
