"""TLS for a port that carries keys. Without it, such a port stays on loopback."""

import grpc
from msgspec import Struct

from truemark.client.connection import is_loopback, read_authority, read_identity
from truemark.errors import InputError

_MIN_LOCAL_KEY = 32


class TlsSettings(Struct, frozen=True, kw_only=True):
    """The TLS settings of a port that keys travel over."""

    # PEM files. With a client CA, a caller needs a certificate from it as well as a key.
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_client_ca: str | None = None
    # Listen outside loopback even without them.
    allow_plaintext: bool = False

    def check_port(self, address: str, local_key: str | None = None) -> None:
        """Raises InputError if listening on the address would expose keys."""
        if self.tls_client_ca and not self.tls_cert:
            raise InputError("TRUEMARK_TLS_CLIENT_CA needs TRUEMARK_TLS_CERT and TRUEMARK_TLS_KEY")
        if is_loopback(address):
            return
        outside = f"{address} is outside loopback"
        if not (self.tls_cert or self.allow_plaintext):
            raise InputError(
                f"{outside}, and keys would travel unencrypted; set TRUEMARK_TLS_CERT and "
                "TRUEMARK_TLS_KEY, or TRUEMARK_ALLOW_PLAINTEXT=true if a proxy ends TLS"
            )
        if local_key and len(local_key) < _MIN_LOCAL_KEY:
            raise InputError(f"{outside}; TRUEMARK_LOCAL_KEY needs {_MIN_LOCAL_KEY} characters")

    def credentials(self) -> grpc.ServerCredentials | None:
        """Raises InputError for files that will not do."""
        names = "TRUEMARK_TLS_CERT and TRUEMARK_TLS_KEY"
        if (identity := read_identity(self.tls_cert, self.tls_key, names)) is None:
            return None
        clients = read_authority(self.tls_client_ca, "TRUEMARK_TLS_CLIENT_CA")
        return grpc.ssl_server_credentials([identity], clients, clients is not None)
