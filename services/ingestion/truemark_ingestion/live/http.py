"""Requests to one outside service: rate-limited, size-limited, retried, and silent about keys."""

import asyncio
import logging
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Self

import httpx
import msgspec

from truemark_ingestion.live.backoff import Backoff
from truemark_ingestion.live.rate_limit import Rate, RateLimiter, retry_after

MAX_REPLY_BYTES = 32 * 2**20

Params = Mapping[str, str | int]

log = logging.getLogger(__name__)


class HttpError(Exception):
    """A request failed for good. The message is safe to show; `body` is the service's own text."""

    def __init__(self, message: str, status: int | None = None, body: bytes = b"") -> None:
        super().__init__(message)
        self.status = status
        self.body = body


@dataclass(frozen=True)
class Retries:
    """All in seconds. `timeout` bounds one attempt; `throttled` serves a 429 that names no wait."""

    attempts: int = 4
    timeout: float = 20.0
    first_delay: float = 0.5
    longest_delay: float = 30.0
    throttled: float = 5.0


class Http:
    """Use as `async with Http(...) as http`. Redirects are refused: they would carry keys away."""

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
            if not (reply.passing and attempts_left > 0):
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
            return _Failure(f"no reply within {self._retries.timeout:g} s", passing=True)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError):
            return _Failure("the URL or a key is not valid; check the settings", passing=False)
        except httpx.HTTPError as error:
            return _Failure(f"the request failed ({type(error).__name__})", passing=True)

    async def _read(self, response: httpx.Response) -> "bytes | _Failure":
        status = response.status_code
        passing = status == httpx.codes.TOO_MANY_REQUESTS or response.is_server_error
        if passing and (wait := retry_after(response.headers, time.time())) is not None:
            self.limiter.hold(wait)
        elif status == httpx.codes.TOO_MANY_REQUESTS:
            self.limiter.hold(self._retries.throttled)
        body = bytearray()
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > self._max_reply_bytes:
                return _Failure(f"the reply is over {self._max_reply_bytes:,} bytes", passing=False)
        if response.is_success:
            return bytes(body)
        cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        return _Failure(cause, passing, status, bytes(body))


@dataclass(frozen=True)
class _Failure:
    cause: str
    passing: bool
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
