"""One frame beside what came before it, and when each part of it may be seen."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, partial

from sqlalchemy import Table

from truemark.engine.decimals import plain
from truemark.engine.results import Composition, LevelFrame, ProForma, Review
from truemark.engine.rulebook import Rulebook
from truemark.record import tables
from truemark.record.bulletins import BulletinKind, BulletinRow, bulletin_row
from truemark.record.embargo import Embargoes, Release, last_of
from truemark.record.history import History
from truemark.v1.levels_pb2 import BulletinDetails

# How many closes or assets a bulletin's text names.
LISTED = 50


class News:
    """What the writer records of a frame besides its levels, and what an audit expects of it."""

    def __init__(self, frame: LevelFrame, history: History) -> None:
        self.frame = frame
        self.history = history
        self.clock = frame.stamp.clock.time
        self.version = frame.stamp.clock.engine_version
        # Only a restatement's frame takes no time. What it holds is news of the past.
        self.is_correction = frame.stamp.since == self.clock

    @cached_property
    def rulebooks(self) -> Mapping[str, Sequence[Rulebook]]:
        """Each index's versions. A frame of ordinary ticks needs none."""
        frame = self.frame
        baskets = (frame.compositions, frame.reviews, frame.pro_formas)
        parts = (frame.levels, *baskets, frame.notices, frame.directives)
        return self.history.rulebooks({each.ticker for part in parts for each in part})

    def embargoes(self, ticker: str) -> Embargoes:
        """Engine version 0 went by the latest rulebook alone."""
        versions = self.rulebooks[ticker] if self.version else self.rulebooks[ticker][-1:]
        return Embargoes(versions, partial(self.history.version_at, ticker))

    def releases(self) -> Iterator[tuple[Table, Composition | Review | ProForma, Release]]:
        # What a correction makes is released with it. The daily files go by that.
        now = [Release(self.clock, self.clock)] if self.is_correction and self.version else []
        for review in self.frame.reviews:
            release = self.embargoes(review.ticker).review(review.time)
            yield tables.reviews, review, last_of(release, *now)
        for coming in self.frame.pro_formas:
            yield tables.pro_formas, coming, Release(coming.announced, coming.announced)
        for basket in self.frame.compositions:
            release = self.embargoes(basket.ticker).basket(basket.time)
            yield tables.compositions, basket, last_of(release, *now)

    def bulletin(
        self,
        ticker: str,
        kind: BulletinKind,
        topic: str,
        time: int,
        title: str,
        text: str,
        details: BulletinDetails,
        release: Release | None = None,
    ) -> BulletinRow:
        """Under engine version 0 a bulletin has only its prose."""
        if not self.version:
            return bulletin_row(ticker, kind, time, title, text, release)
        return bulletin_row(ticker, kind, time, title, text, release, topic=topic, details=details)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - LISTED:,} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def figure(value: Decimal | None) -> str:
    return "" if value is None else plain(value)
