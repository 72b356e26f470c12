"""The console's templates, and their filters."""

import json

from google.protobuf.timestamp_pb2 import Timestamp
from starlette.requests import Request
from starlette.responses import Response

from truemark.engine.instants import to_datetime
from truemark.runtime.web import Templates
from truemark.wire.mapping import instant


def when(time: int | Timestamp) -> str:
    return f"{to_datetime(time if isinstance(time, int) else instant(time)):%Y-%m-%d %H:%M:%S}"


def facts(detail: str) -> dict[str, object]:
    """The detail of an action. A row that was tampered with must still show."""
    try:
        return {name: value for name, value in json.loads(detail).items() if value != ""}
    except (ValueError, AttributeError):
        return {"unreadable": detail}


_templates = Templates("truemark_oversight.console", (when, facts))


def page(request: Request, name: str, status: int = 200, **shown: object) -> Response:
    return _templates.page(name, shown | {"user": getattr(request.state, "user", None)}, status)
