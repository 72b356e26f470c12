"""What a restatement does to reviews and pro-formas: it revises them, or keeps them."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from truemark.engine.restatement_outcome import Outcome, StandingRanking
from truemark.engine.results import LevelFrame, ProForma, Review, SelectionFrame
from truemark.engine.selection.membership import Membership
from truemark.engine.selection.pro_formas import says_the_same
from truemark.engine.selection.review import Ranking

# A ticker, and the time of a review.
_Key = tuple[str, int]


class RestatedReviews:
    """Follows both runs of a recomputation. `before` is what earlier restatements gave.

    For each clock entry, call `take_actual` before the corrected run reads it, and then
    `take_corrected`. The two `on_` methods are each run's `Selection.on_review`.
    """

    def __init__(self, before: Outcome, *, keep: bool) -> None:
        self._keep = keep
        # As they stand, for the reviews that are yet to be compared.
        self._reviews = {(each.ticker, each.time): each for each in before.reviews}
        self._rankings = {(each.ticker, each.ranking.time): each for each in before.rankings}
        # What each run's reviews have found in this frame. A start that fails publishes none.
        self._actual: dict[_Key, Ranking] = {}
        self._corrected: dict[_Key, Ranking] = {}
        # The last of each review, as published and as it should have been.
        self._announced = {(each.ticker, each.review): each for each in before.pro_formas}
        self._right: dict[_Key, ProForma] = {}
        self.revised: list[tuple[Review | None, Review]] = []
        # Those that stay, although the corrected inputs would have given another.
        self.kept: list[Review] = []
        self.rankings: list[StandingRanking] = []

    def resume(self, states: Iterable[Membership]) -> None:
        """For runs from a checkpoint: what was announced before it is right so far."""
        for each in (pending.announced for state in states for pending in state.pending):
            if each is not None:
                self._announced.setdefault((each.ticker, each.review), each)
                self._right[each.ticker, each.review] = each

    def on_actual(self, review: Review, ranking: Ranking) -> tuple[Review, Ranking]:
        self._actual[review.ticker, review.time] = ranking
        return review, ranking

    def on_corrected(self, review: Review, ranking: Ranking) -> tuple[Review, Ranking]:
        key = review.ticker, review.time
        standing = self._rankings.get(key)
        if standing and key in self._reviews and (self._keep or standing.is_kept):
            published = replace(self._reviews[key], revision=0)
            if not standing.is_kept and (review, ranking) != (published, standing.ranking):
                self.kept.append(self._reviews[key])
                self.rankings.append(replace(standing, is_kept=True))
            review, ranking = published, standing.ranking
        self._corrected[key] = ranking
        return review, ranking

    def take_actual(self, frame: SelectionFrame) -> None:
        for review in frame.reviews:
            if ranking := self._actual.get(key := (review.ticker, review.time)):
                self._reviews.setdefault(key, review)
                self._rankings.setdefault(key, StandingRanking(review.ticker, ranking, False))
        self._actual.clear()
        for each in frame.pro_formas:
            key = each.ticker, each.review
            if each.revision >= self._announced.get(key, each).revision:
                self._announced[key] = each

    def take_corrected(self, frame: LevelFrame) -> None:
        for review in frame.reviews:
            key = review.ticker, review.time
            old, standing = self._reviews.pop(key, None), self._rankings.pop(key, None)
            if old is None or replace(old, revision=0) != review:
                self.revised.append((old, replace(review, revision=old.revision + 1 if old else 0)))
            if standing is None or standing.ranking != self._corrected[key]:
                self.rankings.append(StandingRanking(review.ticker, self._corrected[key], False))
        self._corrected.clear()
        self._right |= {(each.ticker, each.review): each for each in frame.pro_formas}

    def pro_formas(self, clock: int) -> list[tuple[ProForma | None, ProForma]]:
        """Each review's last one that was wrong, with the one that replaces it from `clock` on."""
        found = []
        for key in sorted(self._announced | self._right):
            old = self._announced.get(key)
            new = self._right.get(key) or _withdrawn(self._announced[key])
            if old is None or not says_the_same(old, new):
                time, revision = (old.time, old.revision + 1) if old else (new.time, 0)
                announced = max(clock, (old or new).announced)
                new = replace(new, time=time, announced=announced, revision=revision)
                found.append((old, replace(new, is_correction=True)))
        return found

    def as_announced(self, states: Mapping[str, Membership], clock: int) -> dict[str, Membership]:
        """The corrected states, with revision numbers that go on from those that were published."""
        last = self._announced | {
            (new.ticker, new.review): new for _, new in self.pro_formas(clock)
        }
        return {
            ticker: replace(
                state,
                pending=[
                    replace(each, announced=last.get((ticker, each.ranking.time)))
                    for each in state.pending
                ],
            )
            for ticker, state in states.items()
        }


def _withdrawn(wrong: ProForma) -> ProForma:
    return replace(wrong, targets=[], flags=["withdrawn: there was no such review"], events=[])
