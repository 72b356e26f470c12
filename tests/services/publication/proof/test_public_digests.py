"""Signed checkpoints reach outsiders through the API, the site, mail and webhooks."""

import asyncio
import json
from datetime import UTC, datetime
from hashlib import sha256

import grpc
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from tests.libs.audit.books import Books
from tests.services.publication.api import rig
from tests.services.publication.outbox.servers import receiver, relay
from tests.services.publication.outbox.test_dispatcher import dispatchers, smtp, until
from tests.services.publication.web import harness
from tests.support import logs
from tests.support.baskets import day, small
from truemark import AsyncClient, Client
from truemark.client.connection import Endpoint
from truemark.record.recipients import Audience, add_recipient
from truemark.v1.proof_service_pb2 import ListCheckpointsRequest
from truemark.v1.proof_service_pb2_grpc import ProofServiceStub

# One for each midnight from 16 January to 7 February. The last is not signed yet.
SIGNED = 22


def daily_books(folder, last_day):
    bodies = [logs.adopt(small("HODL5")), logs.listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))]
    clocks = [logs.clock(day(n)) for n in range(15, last_day + 1)]
    return Books(folder, logs.entries(bodies + clocks), segment=50)


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    books = daily_books(tmp_path_factory.mktemp("digests"), 38)
    books.checkpoint()
    books.execute(f"update checkpoints set signature = '' where number > {SIGNED}")
    return books


def digest_of(books, number):
    with books.database.reading() as connection:
        query = f"select document from checkpoints where number = {number}"
        return sha256(connection.exec_driver_sql(query).scalar().encode()).hexdigest()


async def test_both_clients_list_a_chain_that_standard_tools_check(books):
    async with rig.serving(books) as api:
        async with AsyncClient(api.address, rig.LOCAL_KEY) as client:
            found = [each async for each in client.checkpoints()]
        with Client(api.address, rig.LOCAL_KEY) as client:
            assert await asyncio.to_thread(list, client.checkpoints()) == found
        async with Endpoint(api.address).aio_channel() as channel:
            with pytest.raises(grpc.aio.AioRpcError, match="page_token is not from this list"):
                await ProofServiceStub(channel).ListCheckpoints(
                    ListCheckpointsRequest(page_token="x"),
                    metadata=Endpoint("", rig.LOCAL_KEY).metadata,
                )
    assert [each.number for each in found] == list(range(SIGNED, 0, -1))
    assert found[-1].clock == datetime(2024, 1, 16, tzinfo=UTC)
    previous, key = "0" * 64, books.keyring.first().public_key
    for each in reversed(found):
        assert (json.loads(each.document)["previous"], each.public_key) == (previous, key)
        previous = sha256(each.document.encode()).hexdigest()
        assert each.digest == previous
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)).verify(
            bytes.fromhex(each.signature), f"truemark checkpoint {previous}".encode()
        )


def test_the_site_shows_them_to_the_public(books):
    latest, first = digest_of(books, SIGNED), digest_of(books, 1)
    with harness.serving(books.database) as site:
        page = site.api("/checkpoints", limit=21)
        rest = site.api("/checkpoints", before=page["next_before"])
        assert (page["checkpoints"][0]["digest"], rest["next_before"]) == (latest, None)
        (oldest,) = rest["checkpoints"]
        assert sha256(oldest["document"].encode()).hexdigest() == first
        assert oldest["clock"] == "2024-01-16T00:00:00Z"
        shown = [site.get(path).text for path in ("/verify", "/checkpoints")]
        assert [(latest in text, first in text) for text in shown] == [(True, False), (True, True)]
        assert site.get("/api/v1/checkpoints?before=x").status_code == 400


@pytest.mark.parametrize("spoiling", [None, "signature = ''", "document = '{}'"])
async def test_every_notice_has_the_latest_that_is_signed_and_waits_for_none(tmp_path, spoiling):
    books = daily_books(tmp_path, 17)
    books.checkpoint()
    digest = digest_of(books, 2)
    if spoiling:
        books.execute(f"update checkpoints set {spoiling}")
    with receiver() as hook, relay() as server:
        for address in (hook.url, "ops@example.com"):
            add_recipient(books.database, address, Audience.PUBLIC)
        async with dispatchers(books, **smtp(server)):
            await until(lambda: hook.posts and server.mails)
    expected = {"number": 2, "clock": "2024-01-17T00:00:00Z", "digest": digest}
    assert json.loads(hook.posts[0].body)["checkpoint"] == (None if spoiling else expected)
    text = " ".join(server.mails[0].message.get_content().split())
    stated = f"Checkpoint 2, of 2024-01-17T00:00:00Z, has the digest {digest}"
    assert (stated in text) == (not spoiling)
