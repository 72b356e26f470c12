"""TLS on the ports that carry staff keys and the import token. Only loopback is ever bound."""

import ssl

import grpc
import httpx
import pytest

from tests.services.oversight.governance.rig import meanwhile, staffed_oversight
from tests.services.publication.api.test_tls import certify
from tests.support.databases import database_url
from truemark.client.connection import Endpoint
from truemark.errors import InputError, UnavailableError
from truemark.runtime.service import Runtime
from truemark.v1.governance_service_pb2 import ListActionsRequest
from truemark.v1.governance_service_pb2_grpc import GovernanceServiceStub
from truemark_ingestion.service import IngestionService
from truemark_oversight.console.app import Console
from truemark_oversight.service import OversightService

EVERYWHERE = "0.0.0.0:7400"


@pytest.fixture
def tls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    certify(tmp_path, "server", certify(tmp_path, "ca"))
    return {"tls_cert": "server.pem", "tls_key": "server.key"}


def built(kind, **settings):
    settings = {"database_url": "sqlite:///record.db", "archive": "archive"} | settings
    return kind(Runtime("test", {f"TRUEMARK_{k.upper()}": str(v) for k, v in settings.items()}))


def test_keys_are_not_taken_in_plaintext_outside_loopback(tls):
    for kind, settings in (
        (OversightService, {"grpc_address": EVERYWHERE}),
        (OversightService, {"web_address": EVERYWHERE}),
        (IngestionService, {"grpc_address": EVERYWHERE, "import_token": "secret"}),
    ):
        with pytest.raises(InputError, match="outside loopback, and keys would travel"):
            built(kind, **settings)
        assert built(kind, **settings, allow_plaintext=True).credentials() is None
        assert built(kind, **settings, **tls).credentials() is not None
    assert built(IngestionService, grpc_address=EVERYWHERE).credentials() is None
    with pytest.raises(InputError, match="32 characters"):
        built(OversightService, grpc_address=EVERYWHERE, local_key="short", **tls)


async def test_staff_reach_the_api_and_the_console_over_tls(tls, tmp_path):
    url = database_url("sqlite", tmp_path)
    oversight, keys = staffed_oversight(url, tmp_path, web_address="127.0.0.1:0", **tls)
    service, server = built(OversightService, database_url=url, **tls), grpc.aio.server()
    service.register(server)
    address = f"127.0.0.1:{server.add_secure_port('127.0.0.1:0', service.credentials())}"
    await server.start()

    async def actions(endpoint):
        async with endpoint.aio_channel() as channel:
            with endpoint.calling():
                ask = GovernanceServiceStub(channel).ListActions
                return (await ask(ListActionsRequest(), metadata=endpoint.metadata)).actions

    try:
        found = await actions(Endpoint(f"grpcs://{address}", keys["auditor-1"], ca="ca.pem"))
        assert len(found) == len(keys)
        with pytest.raises(InputError, match="wrong or missing"):
            await actions(Endpoint(f"grpcs://{address}", ca="ca.pem"))
        with pytest.raises(UnavailableError):
            await actions(Endpoint(address, keys["auditor-1"]))
    finally:
        await server.stop(None)
    console, trust = Console(oversight), ssl.create_default_context(cafile="ca.pem")
    await console.prepare()
    async with meanwhile(console.run()), httpx.AsyncClient(verify=trust, trust_env=False) as web:
        reply = await web.get(f"https://{oversight.runtime.addresses['web']}/sign-in")
    assert "Secure" in reply.headers["set-cookie"]
