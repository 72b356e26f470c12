"""Channels to a service, their TLS files, and gRPC's failures as Truemark's errors."""

import os
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import grpc
from msgspec import Struct

from truemark.errors import InputError, NotEntitledError, SequenceReusedError, UnavailableError
from truemark.settings import from_environment, is_loopback_host
from truemark.v1.status_service_pb2 import GetStatusRequest, GetStatusResponse
from truemark.v1.status_service_pb2_grpc import StatusServiceStub

File = str | Path

CHANNEL_OPTIONS = (
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 5_000),
    # Otherwise the pings stop on a quiet stream, and a dead server goes unnoticed.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_receive_message_length", 64 * 1024**2),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2_000),
)
TIMEOUT_SECONDS = 30

_TRANSIENT = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    # What a server that is stopping does to the calls that it cannot finish.
    grpc.StatusCode.CANCELLED,
)
_REFUSALS: dict[grpc.StatusCode, type[InputError]] = {
    grpc.StatusCode.UNAUTHENTICATED: NotEntitledError,
    grpc.StatusCode.PERMISSION_DENIED: NotEntitledError,
    grpc.StatusCode.DATA_LOSS: SequenceReusedError,
}


class ClientSettings(Struct, frozen=True, kw_only=True):
    """What a client falls back on where it is given no key or no PEM files."""

    key: str | None = None
    server_ca: str | None = None
    client_cert: str | None = None
    client_cert_key: str | None = None


@dataclass(frozen=True)
class Endpoint:
    """A server, and how to identify to it.

    `address` is HOST:PORT, or grpcs://HOST:PORT for TLS. The PEM files default to those that the
    environment names.
    """

    address: str
    key: str | None = field(default=None, repr=False)
    ca: File | None = None
    cert: File | None = None
    cert_key: File | None = None

    def __post_init__(self) -> None:
        if self.key and not re.fullmatch(r"[ -~]+", self.key):
            raise InputError("the key holds a line break or a character outside ASCII")
        if re.match(r"https?://", self.address):
            raise InputError(f"{self.address}: write HOST:PORT, or grpcs://HOST:PORT for TLS")
        if (self.ca or self.cert or self.cert_key) and not self._is_tls:
            raise InputError(f"certificates are for TLS; write grpcs://{self._target}")

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self.key}"),) if self.key else ()

    def channel(self) -> grpc.Channel:
        if self._is_tls:
            return grpc.secure_channel(self._target, self._credentials(), self._options())
        return grpc.insecure_channel(self._target, self._options())

    def aio_channel(self) -> grpc.aio.Channel:
        if self._is_tls:
            return grpc.aio.secure_channel(self._target, self._credentials(), self._options())
        return grpc.aio.insecure_channel(self._target, self._options())

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Turns a failed call into UnavailableError if a retry may work, or else InputError."""
        try:
            yield
        except grpc.RpcError as error:
            if error.code() in _TRANSIENT:
                raise UnavailableError(
                    f"{self.address} is not available: {error.details()}"
                ) from None
            raise _REFUSALS.get(error.code(), InputError)(error.details()) from None

    @property
    def _is_tls(self) -> bool:
        return self.address.startswith("grpcs://")

    @property
    def _target(self) -> str:
        return re.sub(r"^grpcs?://", "", self.address)

    def _credentials(self) -> grpc.ChannelCredentials:
        settings = from_environment(ClientSettings, os.environ)
        cert, key = self.cert or settings.client_cert, self.cert_key or settings.client_cert_key
        identity = read_identity(cert, key, "TRUEMARK_CLIENT_CERT and TRUEMARK_CLIENT_CERT_KEY")
        authority = read_authority(self.ca or settings.server_ca, "TRUEMARK_SERVER_CA")
        return grpc.ssl_channel_credentials(authority, *identity or (None, None))

    def _options(self) -> list[tuple[str, int]]:
        # A proxy named in the environment cannot reach this machine's loopback.
        return [*CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(not is_loopback(self._target)))]


async def ask_status(address: str) -> GetStatusResponse:
    endpoint = Endpoint(address)
    async with endpoint.aio_channel() as channel:
        with endpoint.calling():
            return await StatusServiceStub(channel).GetStatus(GetStatusRequest(), timeout=5)


def is_loopback(address: str) -> bool:
    return is_loopback_host(address.rpartition(":")[0].strip("[]"))


def read_authority(path: File | None, name: str) -> bytes | None:
    """The certificates to trust. `name` is what the user calls the setting.

    gRPC says nothing useful about a bad file, so it is checked here.
    """
    if path is None:
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError as error:
        raise InputError(f"{name}: {path} is no readable PEM certificate: {error}") from None
    return Path(path).read_bytes()


def read_identity(cert: File | None, key: File | None, names: str) -> tuple[bytes, bytes] | None:
    """A private key and its certificate chain."""
    if cert is None and key is None:
        return None
    if cert is None or key is None:
        raise InputError(f"{names} go together; set both")
    try:
        # Without a password, OpenSSL would ask the terminal for one.
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"{names}: {cert} and {key} are not a PEM certificate and its unencrypted key: {error}"
        ) from None
    return Path(key).read_bytes(), Path(cert).read_bytes()
