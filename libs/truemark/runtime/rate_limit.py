"""Limits on how often a caller may ask."""

from collections import OrderedDict
from ipaddress import IPv6Address, ip_address, ip_network
from math import ceil

from starlette.exceptions import HTTPException
from starlette.requests import Request

_REMEMBERED_CLIENTS = 50_000


class TokenBucket:
    """Holds a minute's worth of tokens, starts full, and refills evenly. Times are in seconds."""

    def __init__(self, per_minute: int, now: float) -> None:
        self.per_minute = per_minute
        self._tokens = float(per_minute)
        self._refilled_at = now

    def take(self, now: float) -> float:
        """Take a token and return 0, or else return how long it is until there is one."""
        per_second = self.per_minute / 60
        self._tokens = min(self.per_minute, self._tokens + (now - self._refilled_at) * per_second)
        self._refilled_at = now
        if self._tokens < 1:
            return (1 - self._tokens) / per_second
        self._tokens -= 1
        return 0


def client(request: Request) -> str:
    return client_of(request.client.host if request.client else "")


def client_of(host: str) -> str:
    """One IPv6 subscriber has a whole /64."""
    try:
        address = ip_address(host)
    except ValueError:
        return host
    if isinstance(address, IPv6Address):
        return str(address.ipv4_mapped or ip_network((int(address), 64), strict=False))
    return host


def retry_later(status: int, text: str, seconds: float) -> HTTPException:
    return HTTPException(status, text, {"Retry-After": str(ceil(seconds))})


class RateLimit:
    """A token bucket for each web client. `what` names the requests in the error."""

    def __init__(self, per_minute: int, what: str = "requests") -> None:
        self._per_minute = per_minute
        self._what = what
        # The client that was seen longest ago comes first.
        self._buckets: OrderedDict[str, TokenBucket] = OrderedDict()

    def take(self, client: str, now: float) -> None:
        """Raises HTTP 429 if the client is over its limit."""
        bucket = self._buckets.pop(client, None) or TokenBucket(self._per_minute, now)
        self._buckets[client] = bucket
        if len(self._buckets) > _REMEMBERED_CLIENTS:
            self._buckets.popitem(last=False)
        if wait := bucket.take(now):
            text = f"this address is over its limit of {self._per_minute} {self._what} a minute"
            raise retry_later(429, text, wait)
