"""How the site writes the record's messages, as JSON and in its pages, and its static files."""

from decimal import Decimal
from functools import cache
from hashlib import sha256
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp
from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from truemark.assets import builtin_assets
from truemark.engine.directives import Directive
from truemark.engine.instants import DAY, HOUR, rfc3339
from truemark.pages import axes, formatting
from truemark.pages.charts import ChartSeries, line_chart
from truemark.record.notices.directives import described
from truemark.runtime.web import Templates, static_file
from truemark.v1 import inputs_pb2
from truemark.v1.levels_pb2 import STATUS_OK, Level, LevelFlag, Status
from truemark.wire.mapping import from_message, instant, timestamp
from truemark_publication.json_values import as_json, enum_word

# What a page shows, and what the same address under `/api/v1` returns.
Facts = dict[str, Any]

# How far back a chart may reach.
RANGES = {"1h": HOUR, "1d": DAY, "1w": 7 * DAY, "1m": 31 * DAY, "1y": 366 * DAY, "all": None}

# Each static file's media type, and the shared files that it starts with.
_STATIC = {
    "site.css": ("text/css", ["base.css"]),
    "site.js": ("text/javascript", ["charts.js"]),
    "icon.svg": ("image/svg+xml", []),
}


def json_response(facts: object) -> Response:
    return Response(as_json(facts), media_type="application/json")


def status_of(level: Level) -> str:
    return enum_word(Status.DESCRIPTOR, level.status)


def flags_of(level: Level) -> list[str]:
    return [enum_word(LevelFlag.DESCRIPTOR, each).replace("_", " ") for each in level.flags]


def event_words(directive: inputs_pb2.Directive) -> str:
    when = utc(timestamp(directive.time))
    return f"{described(from_message(directive, Directive))}, at {when} UTC"


def figure(text: str | None) -> str:
    """With all the places that it was published with."""
    return formatting.fixed(_number(text), len((text or "").partition(".")[2]))


def significant(text: str | None) -> str:
    return formatting.significant(_number(text))


def whole(text: str | None) -> str:
    return formatting.fixed(_number(text), 0)


def percent(text: str | None) -> str:
    return formatting.percent(_number(text))


def utc(time: Timestamp) -> str:
    return iso(time)[:19].replace("T", " ")


def local(time: Timestamp, timezone: str) -> str:
    return f"{formatting.TimeFormat(timezone).local(instant(time)):%a %Y-%m-%d %H:%M}"


def iso(time: Timestamp) -> str:
    return rfc3339(instant(time))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def asset_name(asset: str) -> str:
    """Blank where it would only repeat the id."""
    return _names().get(asset, "")


def live(quote: Facts) -> Facts:
    """The texts that a page keeps up to date."""
    level, change = quote["latest"], formatting.change(_number(quote["change"]))
    return {
        "level": figure(level and level.level),
        "simulated": quote["simulated"],
        "change": change,
        "sign": change[0] if change.strip("+0.%") else "",
        "status": status_of(level) if level else "pending",
        "flags": ", ".join(
            [*(flags_of(level) if level else ()), *(["ended"] if quote["ended"] else ())]
        ),
        "time": utc(level.time) if level else formatting.NONE,
        "link": f"/indices/{quote['ticker']}/levels/{iso(level.time) if level else 'latest'}",
    }


@cache
def _names() -> dict[str, str]:
    return {asset.id: asset.name for asset in builtin_assets().assets if asset.name != asset.id}


def _number(text: str | None) -> Decimal | None:
    return Decimal(text) if text else None


def drawn(levels: list[Level]) -> Markup:
    points = heights(levels)
    if not (known := [height for height in points if height is not None]):
        return Markup()
    times = [instant(level.time) for level in levels]
    texts = [
        figure(level.level) + ("" if level.status == STATUS_OK else f" ({status_of(level)})")
        for level in levels
    ]
    series = ChartSeries("Simulated level" if levels[0].simulated else "Level", points, texts)
    x = axes.TimeAxis(times[0], times[-1], formatting.TimeFormat("UTC"))
    y = axes.linear(min(known), max(known))
    labels = [f"{utc(level.time)} UTC" for level in levels]
    return line_chart(x, y, times, labels, series, fill_to=y.low)


def heights(levels: list[Level]) -> list[float | None]:
    return [float(level.level) if level.level else None for level in levels]


@cache
def _static_url(name: str) -> str:
    """It changes with the content, so that a browser may keep the content for good."""
    return f"/static/{name}?v={sha256(_content(name)).hexdigest()[:12]}"


async def serve_static(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _STATIC:
        raise HTTPException(404)
    is_current = _static_url(name).endswith(f"?v={request.query_params.get('v')}")
    caching = "public, max-age=31536000, immutable" if is_current else "no-cache"
    return Response(_content(name), headers={"Cache-Control": caching}, media_type=_STATIC[name][0])


@cache
def _content(name: str) -> bytes:
    return static_file("truemark_publication.web", name, *_STATIC[name][1])


def templates(site_name: str) -> Templates:
    numbers = (figure, significant, whole, percent)
    others = (utc, local, iso, sentence, asset_name, status_of, flags_of, event_words, live, drawn)
    shared = {"site": site_name, "asset": _static_url, "ranges": RANGES}
    return Templates("truemark_publication.web", (*numbers, *others), **shared)
