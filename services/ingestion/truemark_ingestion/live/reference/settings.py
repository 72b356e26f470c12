"""Reading `TRUEMARK_*` variables. A URL or a key is never quoted back, as either may be secret."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import httpx

from truemark.errors import InputError


@dataclass(frozen=True)
class SourceEndpoint:
    """Where a service is, and how often it is asked."""

    url: str
    # Seconds between polls.
    interval: float
    per_minute: float
    key: str = field(default="", repr=False)


class ReferenceSettings:
    """Names leave out the prefix. A blank variable is unset, as Compose passes it on that way."""

    def __init__(self, environ: Mapping[str, str]) -> None:
        self._environ = environ

    def text(self, name: str) -> str:
        return self._environ.get(f"TRUEMARK_{name}", "").strip()

    def required(self, name: str, why: str) -> str:
        if not (text := self.text(name)):
            raise InputError(f"TRUEMARK_{name} is not set; {why}")
        return text

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """The first choice is the default."""
        chosen = self.text(name).lower() or choices[0]
        if chosen not in choices:
            raise InputError(f"TRUEMARK_{name} must be {' or '.join(choices)}")
        return chosen

    def positive(self, name: str, default: float) -> float:
        try:
            number = float(self.text(name) or default)
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"TRUEMARK_{name} must be a positive number, such as {default:g}")
        return number

    def endpoint(self, source: str, default: SourceEndpoint) -> SourceEndpoint:
        return SourceEndpoint(
            self._url(f"{source}_URL", default.url),
            self.positive(f"{source}_INTERVAL", default.interval),
            self.positive(f"{source}_RATE", default.per_minute),
            self._key(f"{source}_KEY"),
        )

    def _key(self, name: str) -> str:
        key = self.text(name)
        if not re.fullmatch(r"[!-~]*", key):
            raise InputError(f"TRUEMARK_{name} has a space or a non-ASCII character; copy it again")
        return key

    def _url(self, name: str, default: str) -> str:
        text = self.text(name) or default
        try:
            url = httpx.URL(text)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host or (url.port or 0) >= 2**16:
            raise InputError(f"TRUEMARK_{name} must be a URL that starts with http:// or https://")
        if url.userinfo or url.query:
            raise InputError(
                f"TRUEMARK_{name} must have no password or query; "
                "keys and passwords have variables of their own"
            )
        return text
