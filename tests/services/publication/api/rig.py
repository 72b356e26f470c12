"""The API part on a real gRPC server in this process, over a record that the test fills."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import grpc
import pytest

from tests.support.stack import PATIENCE
from truemark.client.connection import Endpoint
from truemark.runtime.process import SERVER_OPTIONS
from truemark.runtime.service import Runtime
from truemark.v1 import index_service_pb2 as pb
from truemark.v1.index_service_pb2_grpc import IndexServiceStub, add_IndexServiceServicer_to_server
from truemark.v1.proof_service_pb2_grpc import add_ProofServiceServicer_to_server
from truemark_publication.api.index_service import IndexService
from truemark_publication.api.proof_service import ProofService
from truemark_publication.context import PublicationContext

LOCAL_KEY = "the-local-key-of-the-stack-under-test"


@dataclass
class Api:
    address: str
    publication: PublicationContext
    stub: IndexServiceStub

    def call(self, method, key=LOCAL_KEY, **fields):
        request = getattr(pb, f"{method}Request")(**fields)
        return getattr(self.stub, method)(request, metadata=Endpoint("", key).metadata)

    async def error_code(self, method, key=LOCAL_KEY, **fields):
        call = self.call(method, key, **fields)
        with pytest.raises(grpc.aio.AioRpcError) as caught:
            await (call.read() if method == "StreamLevels" else call)
        return caught.value.code().name

    async def stream(self, key=LOCAL_KEY, **fields):
        """Once the server has taken it."""
        call = self.call("StreamLevels", key, **fields)
        await call.initial_metadata()
        return call


def publication_with(database, **settings):
    environ = {f"TRUEMARK_{name.upper()}": str(value) for name, value in settings.items()}
    return PublicationContext(Runtime("publication", environ), database)


@asynccontextmanager
async def serving(record, port=0, **settings):
    publication = publication_with(record.database, local_key=LOCAL_KEY, **settings)
    server = grpc.aio.server(options=SERVER_OPTIONS)
    add_IndexServiceServicer_to_server(IndexService(publication), server)
    add_ProofServiceServicer_to_server(ProofService(publication), server)
    if credentials := publication.access.settings.credentials():
        port = server.add_secure_port(f"127.0.0.1:{port}", credentials)
    else:
        port = server.add_insecure_port(f"127.0.0.1:{port}")
    await server.start()
    running, address = asyncio.create_task(publication.subscriptions.run()), f"127.0.0.1:{port}"
    try:
        async with Endpoint(address).aio_channel() as channel:
            yield Api(address, publication, IndexServiceStub(channel))
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
        await server.stop(None)


async def read(call, count):
    """At least that many levels."""
    levels = []
    while len(levels) < count:
        response = await call.read()
        levels += response.levels or [response.level]
    return levels


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
