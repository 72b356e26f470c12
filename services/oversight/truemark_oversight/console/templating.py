"""Facts as pages."""

import json
from functools import cache
from importlib import resources

from google.protobuf.timestamp_pb2 import Timestamp
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from truemark.engine.instants import to_datetime
from truemark.wire.mapping import instant

_PACKAGE = "truemark_oversight.console"


def _when(time: int | Timestamp) -> str:
    return f"{to_datetime(time if isinstance(time, int) else instant(time)):%Y-%m-%d %H:%M:%S}"


def _facts(detail: str) -> dict[str, object]:
    """A row that was tampered with must still show."""
    try:
        return {name: value for name, value in json.loads(detail).items() if value != ""}
    except (ValueError, AttributeError):
        return {"unreadable": detail}


_jinja = Environment(
    loader=PackageLoader(_PACKAGE),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_jinja.filters |= {"when": _when, "facts": _facts}


def page(request: Request, name: str, status: int = 200, **facts: object) -> Response:
    visitor = getattr(request.state, "visitor", None)
    text = _jinja.get_template(f"{name}.html").render(facts, visitor=visitor, page=name)
    return HTMLResponse(text.encode(errors="replace"), status)


async def stylesheet(_: Request) -> Response:
    return Response(_styles(), media_type="text/css")


@cache
def _styles() -> bytes:
    base = resources.files("truemark.pages") / "static" / "base.css"
    return base.read_bytes() + (resources.files(_PACKAGE) / "static" / "console.css").read_bytes()
