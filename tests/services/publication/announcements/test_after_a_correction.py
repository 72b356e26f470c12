"""The daily files and the pending pro-forma, after corrections that bear on a rebalance.

HODL5 holds 6 A at 10 and 8 B at 5. It is reviewed on 25 January, and rebalanced on the 31st.
"""

import csv
from decimal import Decimal

import pytest

from tests.libs.engine.test_restated_reviews import EFFECT, MORE_C, OPENING, log_until
from tests.libs.engine.test_restating import restated, then
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import database_url
from tests.support.logs import clock, event
from truemark.engine import pipeline
from truemark.engine.log import Corrections, RulebookVersion
from truemark.engine.rulebook import to_json
from truemark.record.catalog import PUBLIC, Catalog
from truemark.record.database import Database
from truemark.record.writer import record_frame
from truemark.wire.mapping import instant
from truemark_publication.files.daily_files import ViewerFiles
from truemark_publication.files.folder import FolderUpdater, SubscriberFolder

FREEZE, THAW = event("freeze", day(30)), event("unfreeze", day(32))


class Published:
    """A log's record, and its folder as it is written frame by frame."""

    def __init__(self, folder, entries):
        database, self._folder = Database(database_url("sqlite", folder)), folder / "files"
        database.migrate()
        SubscriberFolder(self._folder).prepare()
        updater = FolderUpdater(database, SubscriberFolder(self._folder))
        for frames in pipeline.run(entries):
            record_frame(database, frames.levels)
            updater.advance(99)
        self.catalog = Catalog(database, PUBLIC)
        self._made = ViewerFiles(database, self.catalog)

    def revisions(self, date, title):
        """The rows of each. The site must make the same bytes today."""
        paths = sorted(self._folder.glob(f"HODL5/2024-{date}/*/*_{title}_r*.csv"))
        assert all(self._made.read("HODL5", p.name).content == p.read_bytes() for p in paths)
        return [list(csv.DictReader(path.read_text().splitlines())) for path in paths]

    def units(self, date, title):
        found = self.revisions(date, title)
        return [{row["asset"]: Decimal(row["units"]) for row in rows} for rows in found]


@pytest.mark.parametrize("keep", [False, True])
def test_the_next_open_of_a_corrected_rebalance_has_a_revision_unless_it_is_kept(tmp_path, keep):
    log = restated(log_until(day(32)), Corrections(market=MORE_C, keep_baskets=keep))
    found = Published(tmp_path, log)
    baskets = [{"A": 6, "B": 8}] + ([] if keep else [{"A": 6, "C": 90}])
    assert found.units("01-31", "next-open") == found.units("01-30", "pro-forma") == baskets


@pytest.mark.parametrize("stop", ["freeze", "withhold"])
def test_so_has_that_of_a_later_close_with_no_value_of_its_own(tmp_path, stop):
    log = restated(log_until(day(33), event(stop, EFFECT + 1)), Corrections(market=MORE_C))
    assert Published(tmp_path, log).units("02-01", "next-open") == [
        {"A": 6, "B": 8},
        {"A": 6, "C": 90},
    ]


def test_the_api_and_the_files_give_a_past_day_the_same_correction(tmp_path):
    log = then(log_until(day(29)), event("deletion", day(30), "A"), clock(day(32)))
    found = Published(tmp_path, restated(log, Corrections(market=MORE_C)))
    targets = found.catalog.pro_forma("HODL5", day(28)).targets
    assert {each.asset: Decimal(each.units) for each in targets} == {"B": 8, "C": 90}
    assert found.units("01-27", "pro-forma") == [{"A": 6, "B": 8}, {"B": 8, "C": 90}]


def test_an_earlier_review_is_revised_in_the_folder_after_a_later_one(tmp_path):
    later = Corrections(market=logs.supplies(day(45), B=9).series)
    earlier = Corrections(market=MORE_C + logs.supplies(day(40), C=10).series)
    log = restated(restated(log_until(day(62)), later), earlier, since=day(31))
    assert Published(tmp_path, log).units("01-27", "pro-forma")[1:] == [{"A": 6, "C": 90}]


def test_a_flagged_close_has_a_file_of_flags(tmp_path):
    override = event("override_price", day(18), "A", amount=1)
    found = Published(tmp_path, log_until(day(20), override))
    assert found.revisions("01-17", "flags") == []
    assert [row["flag"] for row in found.revisions("01-18", "flags")[0]] == ["overridden"]


def test_a_rebalance_that_should_not_have_been_made_yet_is_pending_again(tmp_path):
    log = restated(log_until(day(34), FREEZE, THAW), Corrections(retracted=[THAW]))
    found = Published(tmp_path, log)
    assert found.catalog.pro_forma("HODL5").is_put_off
    for date in ("02-01", "02-02"):
        assert found.revisions(date, "pro-forma")[-1][0]["flags"].startswith("put off")
    last = next(each for each in found.catalog.bulletins(limit=9) if each.topic == "pro_forma")
    assert (last.details.is_put_off, instant(last.time)) == (True, day(34))


def test_one_that_should_not_have_been_put_off_leaves_the_files_that_said_so(tmp_path):
    log = restated(log_until(day(36), FREEZE), Corrections(retracted=[FREEZE]))
    found = Published(tmp_path, log)
    assert found.catalog.pro_forma("HODL5") is None
    flags = [rows[0]["flags"] for rows in found.revisions("02-04", "pro-forma")]
    assert flags == ["put off until a freeze or a suspension ends", ""]


def test_a_withdrawn_pro_forma_does_not_hide_the_one_that_takes_its_place(tmp_path):
    rule = {"rule": "dates", "dates": ["01-29"], "effect_after": 1}
    version = RulebookVersion(to_json(small("HODL5", version=2, rebalance=rule)), day(28))
    found = Published(tmp_path, logs.entries([*OPENING, version, clock(day(30))]))
    assert instant(found.catalog.pro_forma("HODL5").effect) == day(30, "16:00")
