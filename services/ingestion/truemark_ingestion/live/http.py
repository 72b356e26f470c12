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
from typing import Self

import httpx
import msgspec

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
    """A request failed for good. The message is safe to show; `body` is the service's own text."""

    def __init__(self, message: str, status: int | None = None, body: bytes = b"") -> None:
        super().__init__(message)
        self.status = status
        self.body = body


@dataclass(frozen=True)
class Retries:
    """How requests are retried. Times are in seconds.

    `timeout` bounds one attempt. `throttled` is the wait after a 429 that names none.
    """

    attempts: int = 4
    timeout: float = 20.0
    first_delay: float = 0.5
    longest_delay: float = 30.0
    throttled: float = 5.0


class Http:
    """A client for one outside service, to be used as `async with Http(...) as http`.

    It follows no redirect, since that would carry keys to another host.
    """

    def __init__(
        self,
        name: str,
        base_url: str,
        rate: Rate,
        *,
        headers: Mapping[str, str] | None = None,
        auth: tuple[str, str] | None = None,
        retries: Retries | None = None,
        max_reply_bytes: int = MAX_REPLY_BYTES,
    ) -> None:
        self.limiter = RateLimiter(rate)
        self._name = name
        self._base_url = base_url
        self._headers = {"User-Agent": "truemark", **(headers or {})}
        self._retries = retries or Retries()
        self._max_reply_bytes = max_reply_bytes
        self._client = httpx.AsyncClient(auth=auth, timeout=None, verify=_tls())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.aclose()

    async def get(self, path: str = "", params: Params | None = None) -> bytes:
        return await self._request("GET", path, params, None)

    async def post(self, path: str, body: object) -> bytes:
        """Send `body` as JSON. It may be sent more than once, so use this only to read."""
        return await self._request("POST", path, None, msgspec.json.encode(body))

    async def _request(
        self, method: str, path: str, params: Params | None, content: bytes | None
    ) -> bytes:
        label = f"{self._name} {method} {path.partition('?')[0]}".rstrip()
        backoff = Backoff(self._retries.first_delay, self._retries.longest_delay)
        attempts_left = self._retries.attempts
        while True:
            await self.limiter.acquire()
            reply = await self._attempt(method, path, params, content)
            if isinstance(reply, bytes):
                return reply
            attempts_left -= 1
            if not (reply.transient and attempts_left > 0):
                raise HttpError(f"{label}: {reply.cause}", reply.status, reply.body)
            log.warning("%s: %s; trying again", label, reply.cause)
            await asyncio.sleep(backoff.next_delay())

    async def _attempt(
        self, method: str, path: str, params: Params | None, content: bytes | None
    ) -> "bytes | _Failure":
        url = f"{self._base_url.rstrip('/')}/{path.lstrip('/')}" if path else self._base_url
        headers = self._headers | ({"Content-Type": "application/json"} if content else {})
        # Only an error's type is kept, since its text may quote the URL or a header.
        try:
            async with (
                asyncio.timeout(self._retries.timeout),
                self._client.stream(
                    method, url, params=params, content=content, headers=headers
                ) as response,
            ):
                return await self._read(response)
        except TimeoutError:
            return _Failure(f"no reply within {self._retries.timeout:g} s", transient=True)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError):
            return _Failure("the URL or a key is not valid; check the settings", transient=False)
        except httpx.HTTPError as error:
            return _Failure(f"the request failed ({type(error).__name__})", transient=True)

    async def _read(self, response: httpx.Response) -> "bytes | _Failure":
        status = response.status_code
        transient = status == httpx.codes.TOO_MANY_REQUESTS or response.is_server_error
        if transient and (wait := retry_after(response.headers, time.time())) is not None:
            self.limiter.hold(wait)
        elif status == httpx.codes.TOO_MANY_REQUESTS:
            self.limiter.hold(self._retries.throttled)
        body = bytearray()
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > self._max_reply_bytes:
                return _Failure(
                    f"the reply is over {self._max_reply_bytes:,} bytes", transient=False
                )
        if response.is_success:
            return bytes(body)
        cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        return _Failure(cause, transient, status, bytes(body))


@dataclass(frozen=True)
class _Failure:
    cause: str
    transient: bool
    status: int | None = None
    body: bytes = b""


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _without_urls(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(arg.host if isinstance(arg, httpx.URL) else arg for arg in record.args)
    return True


# httpx logs each request's whole URL, where a key may stand.
logging.getLogger("httpx").addFilter(_without_urls)
