"""How pages write the record's decimal strings and timestamps."""

from decimal import Decimal
from functools import cache

from google.protobuf.timestamp_pb2 import Timestamp

from truemark.assets import builtin_assets
from truemark.engine.instants import rfc3339
from truemark.pages import formatting
from truemark.wire.mapping import instant
from truemark_publication.web.encoding import status_of
from truemark_publication.web.request import Facts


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
        "time": utc(level.time) if level else formatting.NONE,
        "link": f"/indices/{quote['ticker']}/levels/{iso(level.time) if level else 'latest'}",
    }


@cache
def _names() -> dict[str, str]:
    return {asset.id: asset.name for asset in builtin_assets().assets if asset.name != asset.id}


def _number(text: str | None) -> Decimal | None:
    return Decimal(text) if text else None
