"""What all reference sources share: jobs that repeat, retry, and say how they are doing."""

import asyncio
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Annotated

import httpx
import msgspec

from truemark.engine.instants import LATEST
from truemark.runtime.settings import from_environment, positive, url_with
from truemark_ingestion.live.backoff import Backoff
from truemark_ingestion.live.decoding import decode_json
from truemark_ingestion.live.http import Http, HttpError, Retries
from truemark_ingestion.live.rate_limit import Rate
from truemark_ingestion.live.reference.intake import Clock, ReferenceIntake, ReplyError
from truemark_ingestion.live.reference.redaction import Redactor
from truemark_ingestion.live.source import Health, Sink, SourceState

_FIRST_RETRY_SECONDS = 5.0
# Vendors count requests by the minute.
_THROTTLED_SECONDS = 60.0
_DETAIL_CHARACTERS = 300
_MESSAGE_KEYS = ("error_message", "message", "Message", "status", "error", "Err")

log = logging.getLogger(__name__)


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


class SourceEndpoint(msgspec.Struct, frozen=True):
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
    name: str

    def __init__(self, now: Clock, secrets: Iterable[str] = ()) -> None:
        self.history_loaded = asyncio.Event()
        self.complete_until = LATEST
        self._now = now
        self._redactor = Redactor(secrets)
        self._last_event: int | None = None
        self._has_polled = False
        self._failures: dict[str, str] = {}

    async def run(self, sink: Sink) -> None:
        await self._run(ReferenceIntake(sink, self._now, self._redactor))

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
    async def _run(self, intake: ReferenceIntake) -> None: ...

    def _condition(self) -> tuple[SourceState, str]:
        return SourceState.HEALTHY, ""

    def _subjects(self) -> Iterable[Health]:
        return ()

    def _saw(self, time: int) -> None:
        self._last_event = max(time, self._last_event or time)

    def _connect(
        self,
        endpoint: SourceEndpoint,
        *,
        headers: Mapping[str, str] | None = None,
        auth: tuple[str, str] | None = None,
        timeout: float = 60.0,
    ) -> Http:
        # One attempt: `_repeat` retries, so that a failure shows in `health` at once.
        retries = Retries(1, timeout, throttled=min(_THROTTLED_SECONDS, endpoint.interval))
        evenly = Rate(1, 60 / endpoint.rate)
        return Http(self.name, endpoint.url, evenly, headers=headers, auth=auth, retries=retries)

    async def _repeat(self, job: str, step: Callable[[], Awaitable[None]], interval: float) -> None:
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
    except msgspec.DecodeError:
        return ""
    while isinstance(found, dict):
        found = next((found[key] for key in _MESSAGE_KEYS if found.get(key)), None)
    return found if isinstance(found, str) else ""
