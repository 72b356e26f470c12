"""What the public site and the staff's console share: templates, styles and security headers."""

from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route
from starlette.types import ExceptionHandler, Message, Send

_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    # What one viewer saw must never reach another from a cache.
    "Cache-Control": "no-store",
}


class Templates:
    """The templates in a package's `templates` folder. Each filter goes by its function's name."""

    def __init__(self, package: str, filters: Iterable[Callable[..., Any]], **shared: Any) -> None:
        self._jinja = Environment(
            loader=PackageLoader(package),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._jinja.filters |= {each.__name__: each for each in filters}
        self._jinja.globals |= shared

    def page(self, name: str, facts: Mapping[str, object], status: int = 200) -> Response:
        text = self._jinja.get_template(f"{name}.html").render(facts, page=name)
        # An error may quote a part of the address that is not valid Unicode.
        return HTMLResponse(text.encode(errors="replace"), status)


def static_file(package: str, name: str, *shared: str) -> bytes:
    """A file of a package's `static` folder, after those that it takes from `truemark.pages`."""
    files = [resources.files("truemark.pages") / "static" / each for each in shared]
    files.append(resources.files(package) / "static" / name)
    return b"\n".join(file.read_bytes() for file in files)


def router(
    routes: list[Route], errors: Iterable[type[Exception]], error_page: ExceptionHandler
) -> Starlette:
    app = Starlette(routes=routes, exception_handlers=dict.fromkeys(errors, error_page))
    # A redirect would be built from the client's own Host header.
    app.router.redirect_slashes = False
    return app


def with_headers(send: Send, headers: Mapping[str, str]) -> Send:
    """Add these and the common security headers to a response that does not set its own."""

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            present = MutableHeaders(scope=message)
            for name, value in {**headers, **_HEADERS}.items():
                present.setdefault(name, value)
        await send(message)

    return sending
