"""What a route of the site is given, and the limits within which it runs."""

import asyncio
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from threading import Lock
from typing import Annotated, TypeVar

from google.protobuf.timestamp_pb2 import Timestamp
from msgspec import Meta
from starlette.exceptions import HTTPException
from starlette.requests import Request

from truemark.engine.decimals import exact, plain, rounded
from truemark.engine.instants import DAY, EARLIEST, LATEST, from_datetime, local_date
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.record.catalog import PUBLIC, Catalog, Viewer
from truemark.record.database import Database
from truemark.record.head import parsed_rulebook, read_head
from truemark.runtime.rate_limit import RateLimit, client, retry_later
from truemark.runtime.web import ListeningSettings
from truemark.v1.levels_pb2 import Level
from truemark.wire.mapping import instant, timestamp
from truemark_publication.context import PublicationContext
from truemark_publication.web.rendering import Facts, templates

_T = TypeVar("_T")


class WebSettings(ListeningSettings, frozen=True, kw_only=True):
    site_name: Annotated[str, Meta(max_length=80)] = "Truemark"
    # For each client address. A minute's worth may come at once.
    web_requests_per_minute: Annotated[int, Meta(ge=1)] = 600


class SiteRequest:
    """One request: its viewer's catalog, the index that it is about, and its parameters.

    A blank parameter counts as absent, since that is how a form sends an empty field.
    """

    def __init__(self, site: "Site", viewer: Viewer, request: Request) -> None:
        self.site = site
        self.database = site.publication.database
        self.catalog = Catalog(self.database, viewer)
        self.parameters: dict[str, str] = {**request.query_params, **request.path_params}
        self.ticker: str = request.path_params.get("ticker", "")

    @cached_property
    def rulebook(self) -> Rulebook:
        """Raises for an index that is not the viewer's to see."""
        return self.catalog.rulebook(self.ticker)

    def rulebook_document(self, version: int) -> str:
        if (document := self.catalog.documents(self.ticker).get(version)) is None:
            raise not_found(f"{self.ticker}'s rulebook has no version {version}")
        return document

    def rulebook_version(self, version: int) -> Rulebook:
        return parsed_rulebook(self.rulebook_document(version))

    def withheld_until(self, time: int) -> Timestamp | None:
        """It goes by the calendar alone, so it does not tell whether a random rebalance is over."""
        release = self.catalog.basket_released(self.rulebook, time)
        return None if release is None else timestamp(release)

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

    def since(self, name: str) -> int:
        text = self.parameters.get(name)
        return _instant(name, text) if text else EARLIEST

    def until(self, name: str) -> int:
        """A date alone takes in its whole day."""
        text = self.parameters.get(name)
        if not text or text == "latest":
            return LATEST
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


class Site:
    """What all of the site's routes share: its templates, its limits and its threads."""

    def __init__(self, publication: PublicationContext, settings: WebSettings) -> None:
        self.publication = publication
        self.templates = templates(settings.site_name)
        self.boards = Boards(publication.database)
        self.rate = RateLimit(settings.web_requests_per_minute)
        self.requests = ConcurrencyLimit("requests", most=64, most_each=32)
        self.downloads = ConcurrencyLimit("downloads", most=4, most_each=2)
        self.evidence = ConcurrencyLimit("requests for evidence", most=2, most_each=1)
        # Threads of its own, so that no flood of requests keeps a level from being recorded.
        self._threads = ThreadPoolExecutor(3, "web")

    async def answer(self, request: Request, work: Callable[[SiteRequest], _T]) -> _T:
        """Read the record as the request's viewer, off the event loop."""
        with self.requests.entered(client(request)):
            viewer = await self._viewer(request)
            return await self.off_loop(lambda: work(SiteRequest(self, viewer, request)))

    async def off_loop(self, work: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, exact(work))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def _viewer(self, request: Request) -> Viewer:
        if (header := request.headers.get("authorization")) is None:
            return PUBLIC
        scheme, _, key = header.partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            raise HTTPException(401, "send a key as Authorization: Bearer KEY, or send none")
        return await self.publication.access.viewer_of(key.strip())


def not_found(text: str) -> HTTPException:
    return HTTPException(404, text)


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


class ConcurrencyLimit:
    """Lets a few requests run at a time, for each client and in all, and refuses the rest."""

    def __init__(self, what: str, *, most: int, most_each: int) -> None:
        self._what, self._most, self._most_each = what, most, most_each
        self._inside = Counter[str]()

    @contextmanager
    def entered(self, client: str) -> Iterator[None]:
        if self._inside[client] >= self._most_each:
            raise retry_later(429, f"this address has too many {self._what} under way", 2)
        if self._inside.total() >= self._most:
            raise retry_later(503, f"the site is busy with other {self._what}", 2)
        self._inside[client] += 1
        try:
            yield
        finally:
            self._inside -= Counter([client])


class Boards:
    """Every index's latest level. Each open page polls for it, so it is read once per frame."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._at_position = lru_cache(maxsize=32)(self._read)
        self._reading = Lock()

    def of(self, viewer: Viewer) -> list[Facts]:
        with self._reading:
            return self._at_position(viewer, read_head(self._database).position)

    def _read(self, viewer: Viewer, _position: int) -> list[Facts]:
        catalog = Catalog(self._database, viewer)
        return [quote(catalog, rulebook) for rulebook in catalog.rulebooks().values()]


def quote(catalog: Catalog, rulebook: Rulebook) -> Facts:
    latest = catalog.latest(rulebook.ticker)
    before = latest and _reference(catalog, latest)
    ended = catalog.ended(rulebook)
    return {
        "ticker": rulebook.ticker,
        "name": rulebook.name,
        "kind": "fixing" if rulebook.is_fixing else "basket",
        "currency": rulebook.currency,
        "rulebook_version": rulebook.version,
        "simulated": catalog.simulated,
        "ended": None if ended is None else timestamp(ended),
        "latest": latest,
        "change": _change(before, latest),
        "change_since": before,
    }


def _reference(catalog: Catalog, latest: Level) -> Level | None:
    """The close before, or on an index's first day its first level."""
    until = instant(latest.time) - 1
    close = catalog.latest(latest.ticker, until, closes_only=True)
    return close or next(iter(catalog.history(latest.ticker, end=until, limit=1)), None)


def _change(before: Level | None, after: Level | None) -> str | None:
    if not (before and after and before.level and after.level and Decimal(before.level) > 0):
        return None
    return plain(rounded(Decimal(after.level) / Decimal(before.level) - 1, 8) + 0)
