"""The stylesheet, the script and the icon, from memory. The report's own come first in each."""

from functools import cache
from hashlib import sha256
from importlib import resources

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

# Each one's media type, and what it takes from the report.
_ASSETS = {
    "site.css": ("text/css", ["base.css"]),
    "site.js": ("text/javascript", ["charts.js"]),
    "icon.svg": ("image/svg+xml", []),
}


@cache
def url(name: str) -> str:
    """It changes with the content, so that a browser may keep the content for good."""
    return f"/static/{name}?v={sha256(_content(name)).hexdigest()[:12]}"


async def serve(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _ASSETS:
        raise HTTPException(404)
    is_current = url(name).endswith(f"?v={request.query_params.get('v')}")
    caching = "public, max-age=31536000, immutable" if is_current else "no-cache"
    return Response(_content(name), headers={"Cache-Control": caching}, media_type=_ASSETS[name][0])


@cache
def _content(name: str) -> bytes:
    files = [resources.files("truemark.pages") / "static" / each for each in _ASSETS[name][1]]
    files.append(resources.files("truemark_publication.web") / "static" / name)
    return b"\n".join(file.read_bytes() for file in files)
