"""A webhook's receiver and a mail relay, both on loopback."""

import json
import ssl
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from threading import Event, Thread
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.stack import free_port

PASSWORD = "correct-horse"


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        post = SimpleNamespace(path=self.path, headers=self.headers, body=body, **json.loads(body))
        self.server.posts.append(post)
        if self.path == "/silent":
            self.server.closing.wait()
            return
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 200)
        self.send_header("location", "/elsewhere")
        self.end_headers()
        with suppress(OSError):
            while self.path == "/endless":
                self.wfile.write(bytes(65536))

    def log_message(self, *_):
        pass


@contextmanager
def receiver():
    """It answers with `statuses` in turn, and then with 200."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Hook) as server:
        server.posts, server.statuses, server.closing = [], [], Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


class _Relay:
    def __init__(self):
        self.mails, self.port = [], free_port()

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        message = message_from_bytes(envelope.content, policy=policy.default)
        self.mails.append(
            SimpleNamespace(to=envelope.rcpt_tos, message=message, logged_in=session.authenticated)
        )
        return "250 OK"


def _log_in(server, session, envelope, mechanism, login):
    return AuthResult(success=login == (b"index", PASSWORD.encode()), handled=False)


@contextmanager
def relay(security="none", pem=None):
    options = {}
    if pem:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pem)
        options = {"ssl_context" if security == "tls" else "tls_context": context}
    handler = _Relay()
    controller = Controller(
        handler,
        "127.0.0.1",
        handler.port,
        server_hostname="relay",
        authenticator=_log_in,
        auth_require_tls=False,
        **options,
    )
    controller.start()
    try:
        yield handler
    finally:
        controller.stop()


def self_signed(path):
    """A certificate for 127.0.0.1, and its key, in one file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=relay")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    host = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    certificate = builder.add_extension(host, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(certificate.public_bytes(pem) + private)
    return str(path)
