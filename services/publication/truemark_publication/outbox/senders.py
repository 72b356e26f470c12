"""Sending one bulletin, by mail or to a webhook."""

import asyncio
import hmac
import os
import smtplib
import socket
import ssl
import time
from base64 import b64decode, b64encode
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from hashlib import sha256
from typing import Annotated, Literal

import httpx
from msgspec import Meta, Struct

from truemark.engine.clock import Mode
from truemark.engine.instants import rfc3339
from truemark.record.head import Head
from truemark.record.recipients import SECRET_PREFIX, Audience, Recipient, is_mailbox
from truemark.settings import is_loopback_host
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.v1.levels_pb2 import Bulletin
from truemark.wire.mapping import instant
from truemark_publication.json_values import as_json

_LONGEST_WAIT_SECONDS = 3600

_SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_WARNINGS = {
    Mode.SIMULATED: ("[SIMULATED] ", "This is about simulated data, and no market's values."),
    Mode.REPLAY: ("[REPLAY] ", "This comes from a replay of past data."),
}
_SUBJECT_LENGTH = 200

WEBHOOK_FORMAT = 1


class OutboxSettings(Struct, frozen=True, kw_only=True):
    smtp_host: str | None = None
    smtp_port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_user: str | None = None
    smtp_password: str | None = None
    smtp_from: str | None = None
    # Certificates to trust for mail and webhooks, besides the system's.
    outbox_ca: str | None = None
    outbox_timeout_seconds: Annotated[float, Meta(gt=0, le=300)] = 15
    outbox_retry_seconds: Annotated[float, Meta(gt=0, le=_LONGEST_WAIT_SECONDS)] = 5
    # About three days' worth.
    outbox_attempts: Annotated[int, Meta(ge=1, le=1000)] = 80

    def __post_init__(self) -> None:
        if self.smtp_host is None:
            return
        if not is_mailbox(self.smtp_from or ""):
            raise ValueError("set TRUEMARK_SMTP_FROM to a plain address, such as index@example.com")
        if (self.smtp_user is None) != (self.smtp_password is None):
            raise ValueError("set both TRUEMARK_SMTP_USER and TRUEMARK_SMTP_PASSWORD, or neither")
        if not f"{self.smtp_user}{self.smtp_password}".isascii():
            raise ValueError("TRUEMARK_SMTP_USER and TRUEMARK_SMTP_PASSWORD must be ASCII")
        if self.smtp_user and self.smtp_security == "none" and not is_loopback_host(self.smtp_host):
            raise ValueError("a login needs TRUEMARK_SMTP_SECURITY to be starttls or tls")

    def __repr__(self) -> str:
        """Without the password."""
        return "OutboxSettings(...)"

    def wait_after(self, attempts: int) -> float | None:
        """Seconds until the next attempt, or None if that was the last."""
        if attempts >= self.outbox_attempts:
            return None
        return min(self.outbox_retry_seconds * 2.0 ** (attempts - 1), _LONGEST_WAIT_SECONDS)


class UndeliveredError(Exception):
    """Its text is logged and stored, so it holds no secret, URL or words of the other end."""


@dataclass(frozen=True)
class OutboxMessage:
    """One bulletin on its way to one recipient."""

    recipient: Recipient
    bulletin: Bulletin
    head: Head
    # The latest that is signed, so that every recipient comes to hold digests.
    checkpoint: Checkpoint | None

    @property
    def id(self) -> str:
        """The same at every attempt and on every replica, so that a repeat can be dropped."""
        key = f"{self.head.log_id}/{self.bulletin.id}/{self.recipient.id}"
        return f"msg_{sha256(key.encode()).hexdigest()[:32]}"


def send_mail(message: OutboxMessage, settings: OutboxSettings, tls: ssl.SSLContext) -> None:
    """Send a bulletin as plain text, through the SMTP relay. It blocks."""
    if settings.smtp_host is None or settings.smtp_from is None:
        raise UndeliveredError("TRUEMARK_SMTP_HOST is not set")
    mail = _mail(message, settings.smtp_from)
    try:
        with closing(_connect(settings.smtp_host, settings, tls)) as relay:
            if settings.smtp_security == "starttls":
                relay.starttls(context=tls)
            if settings.smtp_user and settings.smtp_password:
                relay.login(settings.smtp_user, settings.smtp_password)
            relay.send_message(mail, settings.smtp_from, [message.recipient.address])
            # The relay has the mail, so a rude parting is no reason to send it again.
            with suppress(OSError):
                relay.quit()
    except smtplib.SMTPRecipientsRefused as error:
        code, _ = error.recipients[message.recipient.address]
        raise UndeliveredError(f"SMTP {code}: the address was refused") from None
    except smtplib.SMTPAuthenticationError as error:
        raise UndeliveredError(f"SMTP {error.smtp_code}: the login was refused") from None
    except smtplib.SMTPResponseException as error:
        raise UndeliveredError(f"SMTP {error.smtp_code}") from None
    except smtplib.SMTPNotSupportedError:
        raise UndeliveredError(
            "the relay does not offer STARTTLS, or does not offer a login"
        ) from None


def _connect(host: str, settings: OutboxSettings, tls: ssl.SSLContext) -> smtplib.SMTP:
    port = settings.smtp_port or _SMTP_PORTS[settings.smtp_security]
    if settings.smtp_security == "tls":
        return smtplib.SMTP_SSL(host, port, timeout=settings.outbox_timeout_seconds, context=tls)
    return smtplib.SMTP(host, port, timeout=settings.outbox_timeout_seconds)


def _mail(message: OutboxMessage, sender: str) -> EmailMessage:
    bulletin = message.bulletin
    mark, warning = _WARNINGS.get(message.head.mode or Mode.LIVE, ("", ""))
    mail = EmailMessage(SMTP.clone(cte_type="7bit"))
    mail["From"], mail["To"] = sender, message.recipient.address
    mail["Subject"] = mark + _header_text(bulletin.title)
    mail["Date"] = formatdate(usegmt=True)
    mail["Message-ID"] = f"<{message.id}@{sender.rpartition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    facts = (
        f"Index:  {bulletin.ticker}\n"
        f"Notice: {bulletin.id} ({bulletin.kind})\n"
        f"Time:   {rfc3339(instant(bulletin.time))}"
    )
    is_early = message.recipient.audience is Audience.SUBSCRIBER
    caution = "Sent to subscribers. It may not be public yet." if is_early else ""
    parts = (warning, bulletin.title, bulletin.text, facts, caution, _digest_text(message))
    mail.set_content("\n\n".join(filter(None, parts)))
    return mail


def _digest_text(message: OutboxMessage) -> str:
    if (checkpoint := message.checkpoint) is None:
        return ""
    return (
        f"Checkpoint {checkpoint.number}, of {rfc3339(checkpoint.clock)}, has the digest\n"
        f"{checkpoint.digest}\n"
        "Keep it, and an audit will show whether history up to then was rewritten."
    )


def _header_text(text: str) -> str:
    """One line. An encoded word is broken up, as it would be decoded, line breaks and all."""
    words = "".join(each if each.isprintable() else " " for each in text).split()
    return " ".join(words).replace("=?", "= ?")[:_SUBJECT_LENGTH]


def send_webhook(message: OutboxMessage, settings: OutboxSettings, tls: ssl.SSLContext) -> None:
    """POST a bulletin, signed as the Standard Webhooks specification says. It blocks.

    It uses the asynchronous client, since only there can the whole exchange have a deadline.
    """
    status = asyncio.run(asyncio.wait_for(_post(message, tls), settings.outbox_timeout_seconds))
    if not httpx.codes.is_success(status):
        advice = ": redirects are not followed" if httpx.codes.is_redirect(status) else ""
        raise UndeliveredError(f"HTTP {status}{advice}")


async def _post(message: OutboxMessage, tls: ssl.SSLContext) -> int:
    url, body = httpx.URL(message.recipient.address), _body(message)
    # A proxy named in the environment cannot reach this machine's loopback.
    client = httpx.AsyncClient(
        verify=tls, timeout=None, follow_redirects=False, trust_env=not is_loopback_host(url.host)
    )
    async with (
        client,
        client.stream("POST", url, content=body, headers=_headers(message, body)) as reply,
    ):
        # The reply's body is never read, so its size costs nothing.
        return reply.status_code


def _body(message: OutboxMessage) -> bytes:
    bulletin, checkpoint = message.bulletin, None
    if last := message.checkpoint:
        checkpoint = {"number": last.number, "clock": rfc3339(last.clock), "digest": last.digest}
    fields = {
        "format": WEBHOOK_FORMAT,
        "id": bulletin.id,
        "ticker": bulletin.ticker,
        "kind": bulletin.kind,
        "time": rfc3339(instant(bulletin.time)),
        "title": bulletin.title,
        "text": bulletin.text,
        "topic": bulletin.topic or None,
        "details": bulletin.details if bulletin.HasField("details") else None,
        "audience": message.recipient.audience,
        "data": message.head.mode,
        "checkpoint": checkpoint,
    }
    return as_json(fields)


def _headers(message: OutboxMessage, body: bytes) -> dict[str, str]:
    now = str(int(time.time()))
    key = b64decode(message.recipient.secret.removeprefix(SECRET_PREFIX))
    signature = hmac.digest(key, f"{message.id}.{now}.".encode() + body, "sha256")
    return {
        "content-type": "application/json",
        "user-agent": "Truemark",
        "webhook-id": message.id,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{b64encode(signature).decode()}",
    }


def reason_for(error: BaseException) -> str:
    """Why a connection failed, in the system's words and never in those of the other end."""
    cause: BaseException | None = error
    while cause is not None:
        match cause:
            case TimeoutError():
                return "no answer in time"
            case ssl.SSLCertVerificationError():
                return f"the certificate is not trusted: {cause.verify_message}"
            case ssl.SSLError():
                return f"TLS failed: {cause.reason}"
            case socket.gaierror():
                return "the host's name was not found"
            case OSError(errno=int(number)):
                return os.strerror(number).lower()
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__
