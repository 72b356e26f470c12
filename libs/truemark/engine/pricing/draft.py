"""The answer to one clock entry, as far as it is worked out. It is never part of a snapshot."""

from collections import defaultdict

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.log import Stamp
from truemark.engine.plan import Span
from truemark.engine.results import Point
from truemark.engine.series import Series


class Demand(Struct):
    """What indices need of a series: its price at some instants, and every price in some spans."""

    series: Series
    instants: set[int] = field(default_factory=set)
    spans: set[Span] = field(default_factory=set)
    # A new index also needs the prices that stood before this frame.
    has_newcomer: bool = False


class Draft:
    def __init__(self, stamp: Stamp, demands: list[Demand]) -> None:
        self.stamp = stamp
        self.demands = demands
        # By asset, then by the series' id.
        self.points: defaultdict[str, dict[str, list[Point]]] = defaultdict(dict)
        graces = (demand.series.method.grace for demand in demands)
        self._watermark = stamp.clock.time - min(graces, default=0)

    def answers(self, stamp: Stamp) -> bool:
        """Where in the log the entry comes to lie makes no difference."""
        return replace(stamp, position=self.stamp.position) == self.stamp

    def outdate(self, asset: str, since: int) -> None:
        """An asset's markets have changed, from an instant on."""
        if since <= self._watermark:
            self.points.pop(asset, None)
