"""When each thing that the record holds may be seen, by subscribers and by the public."""

from collections.abc import Callable, Iterator, Sequence

from msgspec import Struct

from truemark.engine.instants import DAY
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for


class Release(Struct, frozen=True):
    """From when on the log's clock subscribers may see something, and from when anyone may."""

    for_subscribers: int
    for_public: int


def last_of(*releases: Release) -> Release:
    return Release(max(r.for_subscribers for r in releases), max(r.for_public for r in releases))


class Embargoes:
    """One index's. A rebalance keeps those of the version that reviewed it, whatever follows.

    `versions` are oldest first. `version_at` gives the number of the one that calculated the last
    level by an instant, or 0.
    """

    def __init__(self, versions: Sequence[Rulebook], version_at: Callable[[int], int]) -> None:
        self._versions = versions
        self._version_at = version_at

    def basket(self, time: int) -> Release:
        return last_of(*self._releases(release_of_basket, time))

    def review(self, time: int) -> Release:
        return last_of(*self._releases(release_of_review, time))

    def _releases(self, rule: Callable[[Rulebook, int], Release], time: int) -> Iterator[Release]:
        *earlier, latest = self._versions
        yield rule(latest, time)
        for rulebook in earlier:
            release, rebalance = rule(rulebook, time), _last_reviewed(rulebook, time)
            is_binding = release.for_public > time
            if rebalance and is_binding and self._version_at(rebalance.review) <= rulebook.version:
                yield release


def release_of_basket(rulebook: Rulebook, time: int) -> Release:
    """For whatever shows the members or weights in effect at an instant.

    From a random rebalance's window on, only subscribers see them until the disclosure.
    """
    rebalance = _last_reviewed(rulebook, time)
    disclosure = rebalance.disclosure if rebalance and rebalance.disclosure else time
    return Release(time, max(time, disclosure))


def release_of_review(rulebook: Rulebook, time: int) -> Release:
    """A review waits for its announcement; a random one for the end of its window."""
    rebalance = _last_reviewed(rulebook, time)
    if rebalance is None or rebalance.last_effect < time:
        return release_of_basket(rulebook, time)
    announced = max(time, rebalance.window_end or rebalance.announcement or time)
    return Release(announced, max(announced, rebalance.disclosure or time))


def _last_reviewed(rulebook: Rulebook, time: int) -> Rebalance | None:
    """No embargo lasts more than a month after its rebalance."""
    recent = schedule_for(rulebook.schedule, rulebook.rebalance).rebalances(time - 31 * DAY, time)
    return recent[-1] if recent else None
