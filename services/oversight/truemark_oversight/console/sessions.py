"""Who is signed in. Sessions live in one replica's memory, so a restart ends them all."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256

_MOST_EACH = 10


@dataclass(frozen=True)
class LoginSession:
    name: str
    # Each form carries it, and no other site can know it.
    form_token: str
    ends: float


class Sessions:
    def __init__(self, seconds: int, now: Callable[[], float] = time.monotonic) -> None:
        self.seconds = seconds
        self._now = now
        # By the cookie's hash, oldest first.
        self._open: dict[bytes, LoginSession] = {}

    def begin(self, name: str) -> str:
        """Returns the cookie."""
        own = [key for key, session in self._open.items() if session.name == name]
        for key in own[: 1 - _MOST_EACH]:
            del self._open[key]
        cookie = secrets.token_urlsafe(32)
        ends = self._now() + self.seconds
        self._open[_hashed(cookie)] = LoginSession(name, secrets.token_urlsafe(32), ends)
        return cookie

    def find(self, cookie: str) -> LoginSession | None:
        session = self._open.get(_hashed(cookie))
        return session if session and self._now() < session.ends else None

    def end(self, cookie: str) -> None:
        self._open.pop(_hashed(cookie), None)


def _hashed(cookie: str) -> bytes:
    return sha256(cookie.encode(errors="replace")).digest()
