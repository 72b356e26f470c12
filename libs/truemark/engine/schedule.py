"""An index's closes, ticks and rebalances as instants."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import count, takewhile
from operator import attrgetter

from truemark.engine.rebalance_rules.base import Rebalance, Rule
from truemark.engine.valuations import Schedule, Valuations


class IndexSchedule(Valuations):
    """An index's valuations, with the rebalances that its rule places among them."""

    def __init__(self, schedule: Schedule, rule: Rule | None) -> None:
        super().__init__(schedule)
        self._rule = rule
        self._in_year = lru_cache(maxsize=8)(self._rebalances_in)
        self.rebalances = lru_cache(maxsize=16)(self._rebalances)

    def rebalances_after(self, after: int) -> Iterator[Rebalance]:
        """Those that may take effect after an instant, in order."""
        if self._rule is not None:
            for found in map(self._in_year, count(self.date_of(after).year - 1)):
                yield from found[bisect_right(found, after, key=attrgetter("last_effect")) :]

    def _rebalances_in(self, year: int) -> list[Rebalance]:
        return self._rule.rebalances_in(year, self) if self._rule else []

    def _rebalances(self, after: int, until: int) -> tuple[Rebalance, ...]:
        """Those that are reviewed, or are between their review and their effect, in a span."""
        return tuple(takewhile(lambda each: each.review <= until, self.rebalances_after(after)))


# Indices with the same rules share one, and so what it has worked out.
schedule_for = cache(IndexSchedule)
