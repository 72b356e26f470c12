"""When each thing that the record holds may be seen, by subscribers and by the public."""

from msgspec import Struct

from truemark.engine.instants import DAY
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for


class Release(Struct, frozen=True):
    """From when on the log's clock subscribers may see something, and from when anyone may."""

    for_subscribers: int
    for_public: int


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
