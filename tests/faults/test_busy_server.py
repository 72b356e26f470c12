"""Streams that catch up together on a busy host all get their levels."""

import asyncio
import time
from itertools import islice

import pytest

from tests.libs.record.story import END, Record
from tests.services.publication.api.rig import LOCAL_KEY, serving
from tests.support.databases import database_url
from truemark.client.connection import Endpoint
from truemark.v1.index_service_pb2 import StreamLevelsRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub

pytestmark = pytest.mark.long

# By default, gRPC cancels a call that its server has not taken in 30 s.
BUSY_SECONDS = 32


async def test_a_stream_that_has_to_wait_for_its_turn_is_not_cancelled(tmp_path):
    request = StreamLevelsRequest(tickers=["HODL5"], from_first=True)

    def sequences(stream):
        return [response.level.sequence for response in islice(stream, 22)]

    async with serving(Record(database_url("sqlite", tmp_path)).until(END)) as api:
        endpoint = Endpoint(api.address, LOCAL_KEY)
        with endpoint.channel() as channel:
            stub = IndexServiceStub(channel)
            await asyncio.to_thread(
                sequences, stub.StreamLevels(request, metadata=endpoint.metadata)
            )
            streams = [stub.StreamLevels(request, metadata=endpoint.metadata) for _ in range(200)]
            # This is the fault: the server's event loop gets no time.
            time.sleep(BUSY_SECONDS)  # noqa: ASYNC251
            for stream in streams:
                assert await asyncio.to_thread(sequences, stream) == list(range(1, 23))
