"""Requests to one outside service: rate-limited, size-limited, retried, and silent about keys."""

import asyncio
import logging
import ssl
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from typing import Any, Self

import httpx

from truemark.backoff import Backoff

# A longer Retry-After is more likely a fault than a ban, so the service is asked again after this.
MAX_RETRY_AFTER = 3600.0

MAX_REPLY_BYTES = 32 * 2**20

Params = Mapping[str, str | int]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rate:
    """At most `requests` in any `seconds`."""

    requests: int
    seconds: float


class RateLimiter:
    """Makes callers wait their turn, so that no period holds more requests than the rate allows.

    This is a sliding window, as venues count. A token bucket of the same rate would let through
    nearly twice as many in one period, by refilling while it is emptied.
    """

    def __init__(self, rate: Rate) -> None:
        self._seconds = rate.seconds
        self._sent: deque[float] = deque(maxlen=rate.requests)
        self._held_until = 0.0
        self._turn = asyncio.Lock()

    def hold(self, seconds: float) -> None:
        self._held_until = max(self._held_until, time.monotonic() + seconds)

    async def ready(self) -> None:
        """Wait until a request could go, without spending it."""
        while (wait := self._free_at() - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait)

    async def acquire(self) -> None:
        async with self._turn:
            await self.ready()
            self._sent.append(time.monotonic())

    def _free_at(self) -> float:
        if len(self._sent) == self._sent.maxlen:
            return max(self._held_until, self._sent[0] + self._seconds)
        return self._held_until


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """The seconds that a reply asks us to wait, whether it gives a number or a date."""
    text = headers.get("Retry-After", "").strip()
    try:
        moment = parsedate_tz(text)
        seconds = mktime_tz(moment) - now if moment else float(text)
    except (ValueError, OverflowError):
        return None
    return min(max(0.0, seconds), MAX_RETRY_AFTER)


class HttpError(Exception):
    """A request failed. The message is safe to show; `body` is the service's own text."""

    def __init__(self, message: str, status: int | None = None, body: bytes = b"") -> None:
        super().__init__(message)
        self.status = status
        self.body = body


class _TransientError(HttpError):
    """Another attempt may succeed."""


@dataclass(frozen=True)
class Retries:
    """How requests are retried. Times are in seconds.

    `timeout` bounds one attempt. `throttled` is the wait after a 429 that names none.
    """

    attempts: int
    timeout: float
    first_delay: float = 0.5
    longest_delay: float = 30.0
    throttled: float = 5.0


class Http:
    """A client for one outside service. Make requests inside `async with`.

    It follows no redirect, since that would carry keys to another host.
    """

    def __init__(
        self,
        name: str,
        base_url: str,
        rate: Rate,
        retries: Retries,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.limiter = RateLimiter(rate)
        self._name = name
        self._base_url = base_url
        self._retries = retries
        self._headers = {"User-Agent": "truemark", **(headers or {})}

    async def __aenter__(self) -> Self:
        self._client = httpx.AsyncClient(headers=self._headers, timeout=None, verify=_tls())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.aclose()

    async def get(self, path: str = "", params: Params | None = None) -> bytes:
        return await self._request("GET", path, params=params)

    async def post(self, path: str, body: object) -> bytes:
        """Send `body` as JSON. It may be sent more than once, so use this only to read."""
        return await self._request("POST", path, json=body)

    async def _request(self, method: str, path: str, **options: Any) -> bytes:
        label = f"{self._name} {method} {path.partition('?')[0]}".rstrip()
        url = f"{self._base_url.rstrip('/')}/{path.lstrip('/')}" if path else self._base_url
        backoff = Backoff(self._retries.first_delay, self._retries.longest_delay)
        attempts_left = self._retries.attempts
        while True:
            await self.limiter.acquire()
            try:
                return await self._attempt(method, url, **options)
            except HttpError as error:
                attempts_left -= 1
                if not (isinstance(error, _TransientError) and attempts_left > 0):
                    raise HttpError(f"{label}: {error}", error.status, error.body) from None
                log.warning("%s: %s; trying again", label, error)
            await asyncio.sleep(backoff.next_delay())

    async def _attempt(self, method: str, url: str, **options: Any) -> bytes:
        # Only an error's type is kept, since its text may quote the URL or a header.
        try:
            async with (
                asyncio.timeout(self._retries.timeout),
                self._client.stream(method, url, **options) as response,
            ):
                return await self._read(response)
        except TimeoutError:
            raise _TransientError(f"no reply within {self._retries.timeout:g} s") from None
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError):
            raise HttpError("the URL or a key is not valid; check the settings") from None
        except httpx.HTTPError as error:
            raise _TransientError(f"the request failed ({type(error).__name__})") from None

    async def _read(self, response: httpx.Response) -> bytes:
        status = response.status_code
        transient = status == httpx.codes.TOO_MANY_REQUESTS or response.is_server_error
        if transient and (wait := retry_after(response.headers, time.time())) is not None:
            self.limiter.hold(wait)
        elif status == httpx.codes.TOO_MANY_REQUESTS:
            self.limiter.hold(self._retries.throttled)
        body = bytearray()
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise HttpError(f"the reply is over {MAX_REPLY_BYTES:,} bytes")
        if response.is_success:
            return bytes(body)
        cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        raise (_TransientError if transient else HttpError)(cause, status, bytes(body))


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _without_urls(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(arg.host if isinstance(arg, httpx.URL) else arg for arg in record.args)
    return True


# httpx logs each request's whole URL, where a key may stand.
logging.getLogger("httpx").addFilter(_without_urls)
