import asyncio
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.libs.record.story import END
from tests.services.publication.api.rig import LOCAL_KEY, publication_with, serving
from tests.support.stack import truemark
from truemark import AsyncClient, InputError, UnavailableError
from truemark.client.connection import Endpoint
from truemark.v1.index_service_pb2 import ListIndicesRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub


def certify(folder, name, issuer=None):
    """Writes NAME.pem and NAME.key. Without an issuer it is an authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer_name, signer = issuer or (subject, key)
    certificate = (
        x509.CertificateBuilder(issuer_name, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(1))
        .not_valid_after(now + timedelta(1))
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(signer, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return subject, key


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """The server's settings. All the files are in the working directory."""
    monkeypatch.chdir(tmp_path)
    ours, theirs = certify(tmp_path, "ca"), certify(tmp_path, "other-ca")
    for name, issuer in (("server", ours), ("client", ours), ("stranger", theirs)):
        certify(tmp_path, name, issuer)
    return {"tls_cert": "server.pem", "tls_key": "server.key"}


async def answers(address, key=LOCAL_KEY, **files):
    endpoint = Endpoint(address, key, **files)
    async with endpoint.aio_channel() as channel:
        try:
            with endpoint.calling():
                ask = IndexServiceStub(channel).ListIndices
                return bool((await ask(ListIndicesRequest(), metadata=endpoint.metadata)).indices)
        except UnavailableError:
            return False


async def test_tls_needs_a_client_that_trusts_the_server(record, tls):
    async with serving(record.until(END), **tls) as api:
        async with AsyncClient(f"grpcs://{api.address}", LOCAL_KEY, ca="ca.pem") as client:
            assert len(await client.indices()) == 3
        assert not await answers(f"grpcs://{api.address}", ca="other-ca.pem")
        assert not await answers(api.address)


async def test_mutual_tls_needs_a_certificate_and_still_a_key(record, tls):
    async with serving(record.until(END), **tls, tls_client_ca="ca.pem") as api:
        server = f"grpcs://{api.address}"
        assert not await answers(server, ca="ca.pem")
        assert not await answers(server, ca="ca.pem", cert="stranger.pem", cert_key="stranger.key")
        with pytest.raises(InputError, match="send a key"):
            await answers(server, None, ca="ca.pem", cert="client.pem", cert_key="client.key")
        environ = {
            "TRUEMARK_KEY": LOCAL_KEY,
            "TRUEMARK_SERVER_CA": "ca.pem",
            "TRUEMARK_CLIENT_CERT": "client.pem",
            "TRUEMARK_CLIENT_CERT_KEY": "client.key",
        }
        command = ("levels", "HODL5", "--csv", "--server", server)
        done = await asyncio.to_thread(truemark, *command, environ=environ)
    assert done.stdout.splitlines()[1].startswith("2024-01-15T16:00:00Z,HODL5,100.00,ok")


def test_unsafe_or_broken_settings_are_refused(record, tls):
    """Nothing here listens: the settings alone are judged."""

    def credentials(**settings):
        return publication_with(record.database, **settings).access.settings.credentials()

    everywhere = {"grpc_address": "0.0.0.0:7400"}
    for settings, cause in (
        (everywhere, "TRUEMARK_ALLOW_PLAINTEXT"),
        ({"grpc_address": "[::]:7400"}, "outside loopback"),
        ({"grpc_address": "127.example.invalid:7400"}, "outside loopback"),
        (everywhere | tls | {"anonymous": True}, "TRUEMARK_ALLOW_ANONYMOUS"),
        (everywhere | tls | {"local_key": "short"}, "32 characters"),
        ({"tls_client_ca": "ca.pem"}, "needs TRUEMARK_TLS_CERT"),
        ({"tls_cert": "server.pem"}, "set both"),
        (tls | {"tls_key": "client.key"}, "not a PEM certificate and its"),
        (tls | {"tls_cert": "missing.pem"}, "missing.pem"),
        (tls | {"tls_client_ca": "ca.key"}, "TRUEMARK_TLS_CLIENT_CA"),
    ):
        with pytest.raises(InputError, match=cause):
            credentials(**settings)
    assert credentials(**everywhere, **tls, anonymous=True, allow_anonymous=True) is not None
    assert credentials(**everywhere, allow_plaintext=True) is None
    for address in ("127.0.0.2:1", "[::1]:1", "localhost:1"):
        assert credentials(grpc_address=address, anonymous=True) is None


def test_an_endpoint_refuses_what_would_go_wrong_silently():
    for given, cause in (
        ({"address": "https://localhost:1"}, "grpcs://"),
        ({"address": "localhost:1", "ca": "ca.pem"}, "write grpcs://localhost:1"),
        ({"address": "localhost:1", "key": "key\n"}, "line break"),
    ):
        with pytest.raises(InputError, match=cause):
            Endpoint(**given)
    assert "secret" not in repr(Endpoint("localhost:1", "secret"))
