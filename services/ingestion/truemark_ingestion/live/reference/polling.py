"""What all reference sources share: their settings, repeated polls, and checks on replies."""

import asyncio
import json
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, TypeVar
from urllib.parse import quote

import httpx
from msgspec import DecodeError, Raw, Struct

from truemark.backoff import Backoff
from truemark.engine.decimals import is_input_number
from truemark.engine.instants import EARLIEST, LATEST, MINUTE
from truemark.settings import from_environment, positive, url_with
from truemark_ingestion.live.http import Http, HttpError, Rate, Retries
from truemark_ingestion.live.source import Health, Reason, Sink, SourceState, decode_json

_MASK = b"[redacted]"

Clock = Callable[[], int]

# How far another machine's clock may run ahead of ours.
CLOCK_SKEW = 5 * MINUTE

_T = TypeVar("_T")

_FIRST_RETRY_SECONDS = 5.0
# Vendors count requests by the minute.
_THROTTLED_SECONDS = 60.0
_DETAIL_CHARACTERS = 300
_MESSAGE_KEYS = ("error_message", "message", "Message", "status", "error", "Err")

log = logging.getLogger(__name__)


class Redactor:
    """Masks keys in whatever a service sends back, which may quote the request."""

    def __init__(self, secrets: Iterable[str]) -> None:
        forms = {
            form.encode()
            for secret in secrets
            if secret
            for form in (secret, quote(secret, safe=""), json.dumps(secret)[1:-1])
        }
        longest_first = sorted(forms, key=len, reverse=True)
        self._pattern = re.compile(b"|".join(map(re.escape, longest_first))) if forms else None

    def raw(self, data: bytes) -> bytes:
        return self._pattern.sub(_MASK, data) if self._pattern else data

    def text(self, text: str) -> str:
        return self.raw(text.encode(errors="replace")).decode(errors="replace")


class ReplyError(Exception):
    """A reply gave nothing to use, so the request is made again."""


def _base_url(text: str) -> str:
    try:
        url = httpx.URL(url_with("http")(text))
    except httpx.InvalidURL:
        raise ValueError("must be a URL that starts with http:// or https://") from None
    if url.userinfo or url.query:
        raise ValueError(
            "must have no password or query; keys and passwords have variables of their own"
        )
    return text


def _api_key(text: str) -> str:
    if not re.fullmatch(r"[!-~]*", text):
        raise ValueError("has a space or a non-ASCII character; copy it again")
    return text


class SourceEndpoint(Struct, frozen=True):
    """Where a reference source is, and how often it is asked."""

    url: Annotated[str, _base_url]
    # Seconds between polls.
    interval: Annotated[float, positive]
    # Requests a minute, at most.
    rate: Annotated[float, positive]
    key: Annotated[str, _api_key] = ""

    def __repr__(self) -> str:
        """Leaves out the key."""
        return f"SourceEndpoint({self.url!r})"

    def configured(self, source: str, environ: Mapping[str, str]) -> "SourceEndpoint":
        """This one, as changed by TRUEMARK_<SOURCE>_URL, _INTERVAL, _RATE and _KEY."""
        return from_environment(SourceEndpoint, environ, prefix=f"{source}_", defaults=self)


class PolledSource(ABC):
    """A live source that repeats some jobs, retries them, and reports how they are doing.

    A subclass runs its jobs in `_run`. `_condition` and `_subjects` give its own view of its
    health, which a failing job overrides. It reads replies with `_decode`, `_rows` and `_admits`,
    which set aside what is unsound, with any key masked.
    """

    name: str
    # Set by `run`.
    _sink: Sink

    def __init__(self, now: Clock, secrets: Iterable[str] = ()) -> None:
        # Set once the history that a launch needs is recorded, or was refused for good.
        self.history_loaded = asyncio.Event()
        # The log has its daily history up to this instant, as far as this run has seen.
        self.complete_until = LATEST
        self._now = now
        self._redactor = Redactor(secrets)
        self._last_event: int | None = None
        self._has_polled = False
        self._failures: dict[str, str] = {}

    async def run(self, sink: Sink) -> None:
        self._sink = sink
        await self._run()

    def health(self) -> Sequence[Health]:
        """The whole source first, then each subject that needs attention."""
        state, detail = self._condition()
        if self._failures:
            parts = dict.fromkeys([*self._failures.values(), detail])
            state, detail = SourceState.DOWN, "; ".join(filter(None, parts))
        elif not self._has_polled:
            state = SourceState.CONNECTING
        return [Health("", state, detail, self._last_event), *self._subjects()]

    @abstractmethod
    async def _run(self) -> None: ...

    def _condition(self) -> tuple[SourceState, str]:
        return SourceState.HEALTHY, ""

    def _subjects(self) -> Iterable[Health]:
        return ()

    def _saw(self, time: int) -> None:
        self._last_event = max(time, self._last_event or time)

    def _http_client(
        self, endpoint: SourceEndpoint, headers: Mapping[str, str], timeout: float = 60.0
    ) -> Http:
        # One attempt: `_repeat` retries, so that a failure shows in `health` at once.
        retries = Retries(1, timeout, throttled=min(_THROTTLED_SECONDS, endpoint.interval))
        evenly = Rate(1, 60 / endpoint.rate)
        return Http(self.name, endpoint.url, evenly, retries, headers)

    async def _repeat(self, job: str, step: Callable[[], Awaitable[None]], interval: float) -> None:
        """Run `step` every `interval` seconds for ever, and sooner again after a failure."""
        backoff = Backoff(_FIRST_RETRY_SECONDS, interval)
        while True:
            try:
                await step()
            except Exception as error:
                self._failures[job] = self._describe(error)
                log.warning("%s: %s; trying again", self.name, self._failures[job])
                await asyncio.sleep(backoff.next_delay())
            else:
                self._failures.pop(job, None)
                self._has_polled = True
                backoff.reset()
                await asyncio.sleep(interval)

    def _set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        self._sink.set_aside(reason, self._redactor.text(detail), self._redactor.raw(raw))

    def _unreadable(self, subject: str, cause: object, raw: bytes) -> ReplyError:
        detail = f"{subject}: unreadable reply: {cause}"
        self._set_aside(Reason.MALFORMED, detail, raw)
        return ReplyError(detail)

    def _decode(self, subject: str, raw: bytes, shape: type[_T]) -> _T:
        try:
            return decode_json(raw, shape)
        except DecodeError as error:
            raise self._unreadable(subject, error, raw) from None

    def _rows(
        self, subject: str, rows: Iterable[Raw], shape: type[_T]
    ) -> Iterator[tuple[_T, bytes]]:
        """Each row is decoded by itself, so that a bad one costs no other."""
        for row in rows:
            try:
                decoded = decode_json(row, shape)
            except DecodeError as error:
                self._set_aside(Reason.MALFORMED, f"{subject}: {error}", bytes(row))
            else:
                yield decoded, bytes(row)

    def _admits(
        self,
        subject: str,
        raw: bytes,
        time: int,
        positive: Decimal | None,
        amounts: Iterable[Decimal | None] = (),
    ) -> bool:
        """Whether a row is sound; if not, it is set aside. `amounts` may be zero or missing."""
        numbers = [number for number in (positive, *amounts) if number is not None]
        if time > self._now() + CLOCK_SKEW:
            reason, cause = Reason.FUTURE, "the time is in the future"
        elif time < EARLIEST:
            reason, cause = Reason.MALFORMED, "the time is before 1970"
        elif not all(map(is_input_number, numbers)):
            reason, cause = Reason.MALFORMED, "a number is not finite, or has too many digits"
        elif positive is not None and positive <= 0:
            reason, cause = Reason.NON_POSITIVE, f"{positive} is not positive"
        elif any(number < 0 for number in numbers):
            reason, cause = Reason.MALFORMED, "an amount is negative"
        else:
            return True
        self._set_aside(reason, f"{subject}: {cause}", raw)
        return False

    def _describe(self, error: Exception) -> str:
        text = str(error)
        if isinstance(error, HttpError):
            text = ": ".join(filter(None, [text, _explanation(error.body)]))
        elif not isinstance(error, ReplyError):
            text = f"{type(error).__name__}: {text}"
        # Redacted first: a key that is cut in two would not be found.
        return " ".join(self._redactor.text(text).split())[:_DETAIL_CHARACTERS]


def _explanation(body: bytes) -> str:
    """A service's own words for an error, wherever its JSON keeps them."""
    try:
        found = decode_json(body, object)
    except DecodeError:
        return ""
    while isinstance(found, dict):
        found = next((found[key] for key in _MESSAGE_KEYS if found.get(key)), None)
    return found if isinstance(found, str) else ""
