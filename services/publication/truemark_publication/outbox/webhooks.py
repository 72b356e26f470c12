"""A bulletin as a signed POST, in the form of the Standard Webhooks specification."""

import asyncio
import hmac
import json
import ssl
import time
from base64 import b64decode, b64encode

import httpx

from truemark.engine.instants import rfc3339
from truemark.record.recipients import SECRET_PREFIX, is_loopback
from truemark.wire.mapping import instant
from truemark_publication.outbox.messages import OutboxMessage, UndeliveredError
from truemark_publication.outbox.settings import OutboxSettings

FORMAT = 1


def send_webhook(letter: OutboxMessage, settings: OutboxSettings, tls: ssl.SSLContext) -> None:
    """Blocks. The asynchronous client is the one whose whole exchange can have a deadline."""
    status = asyncio.run(asyncio.wait_for(_post(letter, tls), settings.outbox_timeout_seconds))
    if not httpx.codes.is_success(status):
        advice = ": redirects are not followed" if httpx.codes.is_redirect(status) else ""
        raise UndeliveredError(f"HTTP {status}{advice}")


async def _post(letter: OutboxMessage, tls: ssl.SSLContext) -> int:
    url, body = httpx.URL(letter.recipient.address), _body(letter)
    # A proxy named in the environment cannot reach this machine's loopback.
    client = httpx.AsyncClient(
        verify=tls, timeout=None, follow_redirects=False, trust_env=not is_loopback(url.host)
    )
    async with (
        client,
        client.stream("POST", url, content=body, headers=_headers(letter, body)) as reply,
    ):
        # The reply's body is never read, so its size costs nothing.
        return reply.status_code


def _body(letter: OutboxMessage) -> bytes:
    bulletin = letter.bulletin
    fields = {
        "format": FORMAT,
        "id": bulletin.id,
        "ticker": bulletin.ticker,
        "kind": bulletin.kind,
        "time": rfc3339(instant(bulletin.time)),
        "title": bulletin.title,
        "text": bulletin.text,
        "audience": letter.recipient.audience,
        "data": letter.head.mode,
    }
    return json.dumps(fields).encode()


def _headers(letter: OutboxMessage, body: bytes) -> dict[str, str]:
    now = str(int(time.time()))
    key = b64decode(letter.recipient.secret.removeprefix(SECRET_PREFIX))
    signature = hmac.digest(key, f"{letter.id}.{now}.".encode() + body, "sha256")
    return {
        "content-type": "application/json",
        "user-agent": "Truemark",
        "webhook-id": letter.id,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{b64encode(signature).decode()}",
    }
