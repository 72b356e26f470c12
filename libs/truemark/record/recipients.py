"""Who gets bulletins by mail or webhook, and how their deliveries stand."""

import re
import secrets
from base64 import b64encode
from collections.abc import Iterable
from enum import StrEnum

import httpx
import msgspec
from msgspec import Struct
from sqlalchemy import Connection, delete, func, select, update

from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.errors import InputError
from truemark.record.bulletins import BulletinKind
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.tables import outbox, recipients
from truemark.settings import is_loopback_host

SECRET_PREFIX = "whsec_"

_ATOM = r"[A-Za-z0-9!#$%&'*+/^_`{|}~=-]+"
_MAILBOX = re.compile(rf"{_ATOM}(\.{_ATOM})*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")


class DeliveryChannel(StrEnum):
    MAIL = "mail"
    WEBHOOK = "webhook"


class Audience(StrEnum):
    """Whether a recipient gets a bulletin when subscribers may see it, or when anyone may."""

    SUBSCRIBER = "subscriber"
    PUBLIC = "public"


class DeliveryState(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"


class Recipient(Struct, frozen=True):
    """A mailbox or a webhook that gets bulletins. Empty `tickers` or `kinds` stand for all."""

    id: int
    channel: DeliveryChannel
    address: str
    secret: str
    audience: Audience
    tickers: list[str]
    kinds: list[str]

    def wants(self, ticker: str, kind: str) -> bool:
        return ticker in (self.tickers or [ticker]) and kind in (self.kinds or [kind])

    def __repr__(self) -> str:
        """Without the secret, and without the address, which can hold a token."""
        return f"Recipient({self.id})"


class DeliveryStatus(Struct, frozen=True):
    """How many bulletins a recipient has in each state, and the latest error of those not sent."""

    recipient: Recipient
    counts: dict[DeliveryState, int]
    error: str


def add_recipient(
    database: Database,
    address: str,
    audience: Audience,
    tickers: Iterable[str] = (),
    kinds: Iterable[str] = (),
    *,
    allow_http: bool = False,
) -> Recipient:
    is_webhook = "://" in address
    if is_webhook:
        _check_url(address, allow_http)
    elif not is_mailbox(address):
        raise InputError("give one plain address, such as ops@example.com, or an https:// URL")
    row = {
        "channel": DeliveryChannel.WEBHOOK.value if is_webhook else DeliveryChannel.MAIL.value,
        "address": address,
        "secret": SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode() if is_webhook else "",
        "audience": audience.value,
        "tickers": _known_tickers(database, tickers),
        "kinds": _known_kinds(kinds),
    }
    with database.writing() as connection:
        same = (recipients.c.address == address, recipients.c.audience == audience.value)
        if (other := connection.scalar(select(recipients.c.id).where(*same))) is not None:
            raise InputError(f"recipient {other} has that address already; remove it first")
        number = connection.scalar(recipients.insert().values(row).returning(recipients.c.id))
    return msgspec.convert(row | {"id": number}, Recipient)


def remove_recipient(database: Database, number: int) -> None:
    """With whatever it has not been sent yet."""
    with database.writing() as connection:
        _check_exists(connection, number)
        connection.execute(delete(recipients).where(recipients.c.id == number))
        connection.execute(delete(outbox).where(outbox.c.recipient == number))


def retry_recipient(database: Database, number: int) -> int:
    """Start again on all that is undelivered. Returns how many bulletins that is."""
    with database.writing() as connection:
        _check_exists(connection, number)
        return connection.execute(
            update(outbox)
            .where(outbox.c.recipient == number, outbox.c.state != DeliveryState.SENT.value)
            .values(state=DeliveryState.PENDING.value, attempts=0, due=0)
        ).rowcount


def all_recipients(connection: Connection) -> list[Recipient]:
    rows = connection.execute(select(recipients).order_by(recipients.c.id))
    return [msgspec.convert(row, Recipient, from_attributes=True) for row in rows]


def delivery_statuses(database: Database) -> list[DeliveryStatus]:
    with database.reading() as connection:
        return [_status(connection, recipient) for recipient in all_recipients(connection)]


def is_mailbox(address: str) -> bool:
    # "=?" would be decoded in a header as an encoded word, so "?" is not among the characters.
    return len(address) <= 254 and _MAILBOX.fullmatch(address) is not None


def _status(connection: Connection, recipient: Recipient) -> DeliveryStatus:
    own = outbox.c.recipient == recipient.id
    counts = connection.execute(select(outbox.c.state, func.count()).where(own).group_by("state"))
    found = {DeliveryState(state): count for state, count in counts}
    errors = select(outbox.c.error).where(own, outbox.c.error != "")
    error = connection.scalar(errors.order_by(outbox.c.tried.desc()).limit(1))
    return DeliveryStatus(recipient, dict.fromkeys(DeliveryState, 0) | found, error or "")


def _check_exists(connection: Connection, number: int) -> None:
    if number not in connection.scalars(select(recipients.c.id)).all():
        raise InputError(f"there is no recipient {number}; see `truemark recipients list`")


def _check_url(address: str, allow_http: bool) -> None:
    """The messages leave out the URL, which can hold a token."""
    try:
        url = httpx.URL(address)
        host = url.host
    except (httpx.InvalidURL, UnicodeError):
        raise InputError("the webhook's URL is not well formed") from None
    if len(address.split()) > 1 or not 0 < (80 if url.port is None else url.port) < 2**16:
        raise InputError("the webhook's URL is not well formed")
    if url.scheme not in ("http", "https") or not host:
        raise InputError("a webhook's URL starts with https:// and a host")
    if url.userinfo:
        raise InputError("a webhook's URL takes no user or password; check the signature instead")
    if url.scheme == "http" and not (allow_http or is_loopback_host(host)):
        raise InputError("over http:// others can read the notices; use https://, or --allow-http")


def _known_tickers(database: Database, tickers: Iterable[str]) -> list[str]:
    """A record that has no index yet cannot tell a misspelt one."""
    chosen = sorted({each.upper() for each in tickers})
    catalog = Catalog(database, EVERY_SUBSCRIBER)
    for ticker in chosen:
        if catalog.rulebooks() or not re.fullmatch(TICKER_PATTERN, ticker):
            catalog.rulebook(ticker)
    return chosen


def _known_kinds(kinds: Iterable[str]) -> list[str]:
    chosen = sorted({each.lower() for each in kinds})
    for kind in chosen:
        if kind not in list(BulletinKind):
            raise InputError(
                f"there is no kind {kind[:40]!r}; the kinds are {', '.join(BulletinKind)}"
            )
    return chosen
