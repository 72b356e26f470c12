"""One request: who asks, about which index, and with what parameters."""

import re
from collections.abc import Collection
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request

from truemark.engine.instants import DAY, EARLIEST, LATEST, from_datetime, local_date
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.record.catalog import Catalog, Viewer
from truemark_publication.context import PublicationContext

# What a page shows and its JSON twin returns.
Facts = dict[str, Any]


def not_found(text: str) -> HTTPException:
    return HTTPException(404, text)


class SiteRequest:
    """A blank parameter is an absent one, as a form sends it."""

    def __init__(self, publication: PublicationContext, viewer: Viewer, request: Request) -> None:
        self.publication = publication
        self.database = publication.database
        self.catalog = Catalog(publication.database, viewer)
        self.parameters: dict[str, str] = {**request.query_params, **request.path_params}
        self.ticker: str = request.path_params.get("ticker", "")

    @cached_property
    def rulebook(self) -> Rulebook:
        """Raises for an index that is not the viewer's to see."""
        return self.catalog.rulebook(self.ticker)

    def number(self, name: str, default: int, most: int = 2**31 - 1) -> int:
        if not (text := self.parameters.get(name)):
            return default
        if not re.fullmatch(r"[0-9]{1,10}", text) or not 1 <= int(text) <= most:
            raise InputError(f"{name} must be a whole number from 1 to {most}")
        return int(text)

    def choice(self, name: str, choices: Collection[str], default: str) -> str:
        text = self.parameters.get(name) or default
        if text not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}")
        return text

    def flag(self, name: str) -> bool:
        return self.choice(name, ("true", "false"), "false") == "true"

    def since(self, name: str, default: int = EARLIEST) -> int:
        text = self.parameters.get(name)
        return _instant(name, text) if text else default

    def until(self, name: str, default: int = LATEST) -> int:
        """A date alone takes in its whole day."""
        text = self.parameters.get(name)
        if not text or text == "latest":
            return default
        return _instant(name, text) + (DAY - 1 if self.day(name) else 0)

    def day(self, name: str) -> date | None:
        """None unless the parameter is a date alone."""
        text = self.parameters.get(name, "")
        return local_date(_instant(name, text)) if len(text) == len("2024-01-31") else None

    def span(self) -> tuple[int, int]:
        start, end = self.since("start"), self.until("end")
        if end < start:
            raise InputError("end is before start")
        return start, end


def _instant(name: str, text: str) -> int:
    try:
        # A query string turns an offset's plus sign into a space.
        moment = datetime.fromisoformat(re.sub(r"(T[\d:.]+) (?=\d\d:\d\d$)", r"\1+", text))
        found = from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except ValueError:
        found = -1
    if not re.match(r"\d{4}-\d\d-\d\d", text) or not EARLIEST <= found < LATEST:
        raise InputError(
            f"{name} must be a date or time from 1970 to 2199, such as 2024-01-31T16:00:00Z"
        )
    return found
