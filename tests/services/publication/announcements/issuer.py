"""What an issuer sees of one index by each route, in one form so that routes can be compared."""

import csv
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tests.services.publication.announcements.interleavings import TICKER
from truemark.engine.instants import from_datetime, local_date
from truemark.engine.results import Composition, ProForma
from truemark.wire.mapping import from_message, instant, timestamp


class Told(NamedTuple):
    """A pro-forma. `targets` has each asset's weight and units."""

    effect: int
    is_put_off: bool
    targets: dict


def told(pro_forma):
    targets = pro_forma and {t.asset: (t.weight, t.units) for t in pro_forma.targets}
    return pro_forma and Told(pro_forma.effect, pro_forma.is_put_off, targets)


def _time(text):
    return from_datetime(datetime.fromisoformat(text))


def _number(text):
    return Decimal(text) if text else None


def _targets(rows):
    return {row["asset"]: (_number(row["weight"]), _number(row["units"])) for row in rows}


def _units(rows):
    return {row["asset"]: _number(row["units"]) for row in rows}


class Issuer:
    def __init__(self, api, site, folder):
        self._api, self._site, self._folder = api, site, folder / TICKER

    async def pro_forma(self, at=None):
        reply = await self._api.call("GetProForma", ticker=TICKER, at=at and timestamp(at))
        return from_message(reply.pro_forma, ProForma) if reply.HasField("pro_forma") else None

    async def compositions(self):
        """Oldest first."""
        reply = await self._api.call("ListCompositions", ticker=TICKER, page_size=100)
        return [from_message(each, Composition) for each in reversed(reply.compositions)]

    async def closes(self):
        reply = await self._api.call("ListLevels", ticker=TICKER, closes_only=True)
        return {instant(each.time): _number(each.level) for each in reply.levels}

    async def notices(self):
        """Those of pro-formas."""
        reply = await self._api.call("ListNotices", ticker=TICKER, page_size=100)
        return [
            Told(
                instant(details.effective),
                details.is_put_off,
                {
                    w.asset: (Decimal(w.weight), _number(w.units))
                    for w in details.weights
                    if w.weight
                },
            )
            for details in (each.details for each in reply.notices if each.topic == "pro_forma")
        ]

    def on_site(self):
        """The pro-forma, and the units of the basket."""
        page = self._site.api(f"/indices/{TICKER}/members")
        if coming := page["pro_forma"]:
            coming = Told(
                _time(coming["effect"]), coming["is_put_off"], _targets(coming["targets"])
            )
        return coming, page["composition"] and _units(page["composition"]["constituents"])

    def filed_pro_formas(self, close):
        """The last of each review among a day's files. One with no targets has no rows."""
        return {
            _time(rows[0]["review"]): Told(
                _time(rows[0]["effect"]), "put off" in rows[0]["flags"], _targets(rows)
            )
            for rows in self._revisions(close, "pro-forma")
            if rows
        }

    def filed_close(self, close):
        """The level, and the units with which the index goes on."""
        (level,) = self._revisions(close, "level")[-1]
        return _number(level["level"]), _units(self._revisions(close, "next-open")[-1])

    def files_in_folder(self):
        return {path.name: path.read_bytes() for path in self._folder.glob("*/*/*")}

    def checksums_on_site(self):
        days = self._site.api(f"/indices/{TICKER}/files", limit=31)["days"]
        return {file["name"]: file["sha256"] for day in days for file in day["files"]}

    def _revisions(self, close, title):
        paths = self._folder.glob(f"{local_date(close)}/*/*_{title}_r*.csv")
        in_order = sorted(paths, key=lambda path: int(path.stem.rpartition("_r")[2]))
        return [list(csv.DictReader(path.read_text().splitlines())) for path in in_order]
