"""Whatever is decided or corrected, and whenever, what an issuer is told is what happens.

The engine's frames go through the record's writer. After each one, the test reads the API, the
notices, the site and the folder of daily files as an issuer would.
"""

from decimal import Decimal
from hashlib import sha256
from types import SimpleNamespace

import pytest

from tests.services.publication.announcements.interleavings import CLOSES, PAUSES, Interleaving
from tests.services.publication.announcements.issuer import Issuer, told
from tests.services.publication.api.rig import serving
from tests.services.publication.web import harness
from tests.support.databases import database_url
from truemark.engine.directives import Directive
from truemark.engine.instants import DAY, SECOND
from truemark.engine.log import Restatement
from truemark.engine.pipeline import Pipeline
from truemark.record.database import Database
from truemark.record.writer import record_frame
from truemark_publication.files.folder import FolderUpdater, SubscriberFolder

# Each takes about two seconds. Try a few hundred after a change to reviews or to corrections.
SEEDS = range(8)

# No other directive may change the targets of a review that has been made.
RETARGETING = {"deletion", "replacement", "addition", "redenomination", "admit"}
# These decide which of those act before the rebalance.
RETARGETING |= {*PAUSES, *PAUSES.values()}


def is_rebalance(basket):
    return "rebalance" in basket.reason.split("; ")


def units(basket):
    return {each.asset: each.units for each in basket.constituents}


def assert_follows(basket, pro_forma):
    assert units(basket).keys() == {each.asset for each in pro_forma.targets}
    members = {each.asset: each for each in basket.constituents}
    for target in pro_forma.targets:
        member = members[target.asset]
        assert abs(member.target_weight - target.weight) < Decimal("1e-18")
        if basket.divisor and target.units:
            assert member.units == target.units


class Watch:
    """The rules that hold from each frame to the next."""

    def __init__(self, issuer):
        self.issuer = issuer
        self._issued, self._clock = [], 0
        # As of the frame before: the API's pro-forma, and the last released one of each review.
        self._shown, self._released = None, {}
        self._may_retarget = False

    def logged(self, body):
        if isinstance(body, Directive):
            self._may_retarget |= body.event in RETARGETING

    async def after(self, frame, restatement):
        self._clock = frame.stamp.clock.time
        self._issued += frame.pro_formas
        released = {each.review: each for each in self._issued if each.announced <= self._clock}
        shown, baskets = await self.issuer.pro_forma(), await self.issuer.compositions()
        if restatement is None:
            self._check_rebalances(frame, released)
            await self._check_notices(released)
        self._check_targets_stand(released, restatement)
        self._check_shown(shown, released, baskets)
        if shown != self._shown or frame.compositions or restatement:
            assert self.issuer.on_site() == (told(shown), units(baskets[-1]))
        if shown and shown.targets:
            today = max(close for close in CLOSES if close < self._clock)
            assert self.issuer.filed_pro_formas(today).get(shown.review) == told(shown)
        self._shown, self._released = shown, released

    def _check_rebalances(self, frame, released):
        made = [each for each in frame.compositions if is_rebalance(each)]
        for basket in made:
            due = [each for each in self._released.values() if each.effect <= basket.time]
            last = max(due, key=lambda each: each.review)
            assert_follows(basket, last)
            # Only a later review that falls due at that very instant can pass the one on show.
            assert last == self._shown or last.effect > frame.stamp.since - SECOND
        for review, was in self._released.items():
            if was.targets and frame.stamp.since <= was.effect < self._clock:
                now = released[review]
                is_made = any(each.time == was.effect for each in made)
                assert is_made or now.is_put_off or not now.targets

    async def _check_notices(self, released):
        if news := [each for each in released.values() if each not in self._released.values()]:
            notices = await self.issuer.notices()
            assert all(told(each) in notices for each in news)

    def _check_targets_stand(self, released, restatement):
        """Not even a correction of the data changes them, if it keeps the baskets."""
        fixes = restatement and restatement.corrections
        if self._may_retarget or (fixes and not (fixes.keep_baskets and fixes.market)):
            # A directive that is logged ahead of a restatement can still show in the next frame.
            self._may_retarget &= fixes is not None
            return
        for review, was in self._released.items():
            if released[review].targets and not was.is_put_off:
                assert released[review].targets == was.targets

    def _check_shown(self, shown, released, baskets):
        """It is the last word on the first rebalance that is still to come."""
        last = max((each.time for each in baskets if is_rebalance(each)), default=0)
        coming = [
            each
            for _, each in sorted(released.items())
            if each.targets
            and (each.effect > self._clock or (each.is_put_off and each.effect > last))
        ]
        if coming:
            assert shown == coming[0]
        else:
            assert shown is None or not shown.targets

    async def at_the_end(self):
        """The past as it stands after all corrections."""
        issuer, baskets = self.issuer, await self.issuer.compositions()
        for basket in filter(is_rebalance, baskets):
            due = [each for each in self._released.values() if each.effect <= basket.time]
            assert_follows(basket, max(due, key=lambda each: each.review))
        closes = await issuer.closes()
        assert list(closes) == CLOSES
        for close, level in closes.items():
            basket = [each for each in baskets if each.time <= close][-1]
            assert issuer.filed_close(close) == (level, units(basket))
            then = await issuer.pro_forma(min(close + DAY - SECOND, self._clock))
            if then and then.targets:
                assert issuer.filed_pro_formas(close)[then.review].targets == told(then).targets
        # The site makes them anew, and the folder has them as they were first written.
        written = {
            name: sha256(data).hexdigest() for name, data in issuer.files_in_folder().items()
        }
        assert written == issuer.checksums_on_site()


@pytest.mark.parametrize("seed", SEEDS)
async def test_each_rebalance_is_the_last_pro_forma_and_all_routes_agree(tmp_path, seed):
    database, folder = Database(database_url("sqlite", tmp_path)), tmp_path / "files"
    database.migrate()
    SubscriberFolder(folder).prepare()
    files = FolderUpdater(database, SubscriberFolder(folder))
    log, pipeline, position = Interleaving(seed), Pipeline(), 0
    with harness.serving(database) as site:
        async with serving(SimpleNamespace(database=database)) as api:
            watch = Watch(Issuer(api, site, folder))
            for last in log.steps():
                for entry in log.entries[position:]:
                    position += 1
                    watch.logged(entry.body)
                    frames = pipeline.read(position, entry)
                record_frame(database, frames.levels)
                files.advance(99)
                if frames.levels.stamp.clock.time > CLOSES[0]:
                    await watch.after(
                        frames.levels, last if isinstance(last, Restatement) else None
                    )
            await watch.at_the_end()
