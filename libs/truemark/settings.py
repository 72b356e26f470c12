"""Settings from `TRUEMARK_*` variables.

A group of settings is a struct, whose field `nats_url` is read from TRUEMARK_NATS_URL. A blank
variable counts as unset, since Compose passes unset ones on that way. A list is JSON, or is
separated by commas.

A field can name its own parser, as in `Annotated[float, positive]`. A parser's ValueError says
what the text must be. It never quotes the text, which may hold a key or a password.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Annotated, Any, Literal, TypeVar, get_origin
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, Struct

from truemark.errors import InputError

SERVICES = ("ingestion", "pricing", "selection", "calculation", "publication", "oversight")

Address = Annotated[str, Meta(pattern=r"^\S+:\d{1,5}$")]

_Settings = TypeVar("_Settings", bound=Struct)


class Settings(Struct, frozen=True, kw_only=True):
    """The settings that every service has. In an address, port 0 takes a free port."""

    # Several servers are separated by commas.
    nats_url: str = "nats://127.0.0.1:4222"
    nats_user: str | None = None
    nats_password: str | None = None
    nats_ca: str | None = None
    nats_replicas: Annotated[int, Meta(ge=1, le=5)] = 1
    grpc_address: Address = "127.0.0.1:0"
    metrics_address: Address = "127.0.0.1:0"
    # Where to write the addresses that were bound.
    address_file: str | None = None
    # How many shares the work is cut into. Set it to the number of replicas.
    shards: Annotated[int, Meta(ge=1, le=256)] = 1
    # Clock entries between snapshots. All replicas of a service need the same.
    snapshot_every: Annotated[int, Meta(ge=1)] = 120
    # A replica that is further behind than this is not ready.
    max_lag_seconds: Annotated[float, Meta(gt=0)] = 60
    log_level: Literal["debug", "info", "warning", "error"] = "info"


def variable(name: str) -> str:
    return f"TRUEMARK_{name.upper()}"


def is_set(environ: Mapping[str, str], name: str) -> bool:
    return bool(_text(environ, name))


def require(environ: Mapping[str, str], name: str, why: str) -> None:
    """For a variable that only another setting makes necessary."""
    if not is_set(environ, name):
        raise InputError(f"{variable(name)} is not set; {why}")


def from_environment(
    kind: type[_Settings],
    environ: Mapping[str, str],
    *,
    prefix: str = "",
    defaults: _Settings | None = None,
) -> _Settings:
    """Read each field of `kind` from its variable. Raises InputError, which names the variable.

    With the prefix `ecb_`, the field `url` is read from TRUEMARK_ECB_URL. `defaults` takes the
    place of the fields' own defaults.
    """
    given = {} if defaults is None else msgspec.structs.asdict(defaults)
    for field in msgspec.structs.fields(kind):
        name = prefix + field.name
        if text := _text(environ, name):
            given[field.name] = _parse(name, field.type, text)
        elif field.required and field.name not in given:
            raise InputError(f"set {variable(name)}")
    try:
        return msgspec.convert(given, kind, strict=False)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.")
        if at_fault := re.match(r"\w+", path):
            problem = f"{variable(prefix + at_fault[0])}: {problem}"
        raise InputError(problem) from None


def positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < (number := float(text)) < math.inf:
            return number
    raise ValueError("must be a positive number, such as 60 or 0.5")


def one_of(*choices: str) -> Callable[[str], str]:
    """A parser that takes any of the choices, in upper or lower case."""

    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"must be {' or '.join(choices)}")
        return text.lower()

    return parse


def url_with(scheme: str) -> Callable[[str], str]:
    """A parser that takes a URL with this scheme, or with its secure form."""

    def parse(text: str) -> str:
        with suppress(ValueError):
            parts = urlsplit(text)
            if parts.scheme in (scheme, f"{scheme}s") and parts.hostname and parts.port != 0:
                return text
        raise ValueError(f"must be a URL that starts with {scheme}:// or {scheme}s://")

    return parse


def is_loopback_host(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _text(environ: Mapping[str, str], name: str) -> str:
    return environ.get(variable(name), "").strip()


def _parse(name: str, kind: Any, text: str) -> object:
    """What msgspec is to convert to the field's type."""
    if parser := next(filter(callable, getattr(kind, "__metadata__", ())), None):
        try:
            return parser(text)
        except ValueError as error:
            raise InputError(f"{variable(name)} {error}") from None
    if get_origin(kind) not in (list, dict):
        return text
    if not text.startswith(("[", "{")):
        return [item.strip() for item in text.split(",") if item.strip()]
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        raise InputError(f"{variable(name)}: {error}") from None
