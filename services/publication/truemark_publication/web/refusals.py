"""A failure as a page, or under `/api/` as JSON."""

from http import HTTPStatus

from grpc import StatusCode
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from truemark.errors import InputError, NotEntitledError, UnavailableError, UnknownIndexError
from truemark.runtime.grpc_errors import RefusedError
from truemark_publication.web.encoding import json_response
from truemark_publication.web.site import Site
from truemark_publication.web.templating import page

EXPECTED = (HTTPException, RefusedError, InputError, UnavailableError)

_STATUSES = {
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.UNAVAILABLE: 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "5"},
}


def refusal(site: Site, request: Request, error: Exception) -> Response:
    status, text = _status_and_text(error)
    if request.scope["path"].startswith("/api/"):
        response = json_response({"status": status, "error": text})
    else:
        facts = {"status": status, "title": HTTPStatus(status).phrase, "text": text}
        response = page(site.name, "error", facts | {"simulated": False, "index": None})
    response.status_code = status
    response.headers.update(_HEADERS.get(status, {}))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _status_and_text(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException(status_code=404, detail="Not Found"):
            return 404, "there is nothing at this address"
        case HTTPException():
            return error.status_code, error.detail
        case RefusedError():
            return _STATUSES.get(error.code, 400), str(error)
        case UnknownIndexError():
            return 404, str(error)
        case NotEntitledError():
            return 403, str(error)
        case InputError():
            return 400, str(error)
        case UnavailableError():
            # Its own text may name the database's host.
            return 503, "this is not available just now; try again shortly"
    return 500, "something went wrong on our side"
