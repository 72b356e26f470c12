"""A series in which each value stands until the next."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from decimal import Decimal
from operator import lt

from msgspec import Struct, field

from truemark.engine.instants import DAY

Observation = tuple[int, Decimal]


class DailySamples(Struct, frozen=True):
    """The midnights that have a sample, and each sample's own time and value."""

    midnights: list[int] = []
    times: list[int] = []
    values: list[Decimal] = []


class StepSeries(Struct):
    """Observations in order of time. The value at an instant is the latest at or before it."""

    times: list[int] = field(default_factory=list)
    values: list[Decimal] = field(default_factory=list)

    def merge(
        self, times: Sequence[int], values: Sequence[Decimal], *, corrects: bool = False
    ) -> None:
        """Of two values for one time, the first stands, unless the second corrects it."""
        if not times:
            return
        if (not self.times or self.times[-1] < times[0]) and all(map(lt, times, times[1:])):
            self.times += times
            self.values += values
            return
        for time, value in zip(times, values, strict=True):
            place = bisect_left(self.times, time)
            if place == len(self.times) or self.times[place] != time:
                self.times.insert(place, time)
                self.values.insert(place, value)
            elif corrects:
                self.values[place] = value

    def at(self, instant: int) -> Observation | None:
        """The latest observation at or before an instant."""
        place = bisect_right(self.times, instant)
        return (self.times[place - 1], self.values[place - 1]) if place else None

    def between(self, after: int, until: int) -> tuple[list[int], list[Decimal]]:
        """The times and values in (after, until]."""
        span = self._span(after, until)
        return self.times[span], self.values[span]

    def daily(self, midnights: list[int]) -> DailySamples:
        """Per midnight, the latest observation in the 24 hours up to it."""
        end = bisect_right(self.times, midnights[-1])
        if (start := end - len(midnights)) >= 0 and self.times[start:end] == midnights:
            return DailySamples(midnights, midnights, self.values[start:end])
        times, values = self.between(midnights[0] - DAY, midnights[-1])
        last = {time + -time % DAY: place for place, time in enumerate(times)}
        places = last.values()
        return DailySamples(list(last), [times[n] for n in places], [values[n] for n in places])

    def forget_before(self, instant: int) -> None:
        """Keep what `at` needs from this instant on."""
        place = max(bisect_right(self.times, instant) - 1, 0)
        del self.times[:place], self.values[:place]

    def thin(self, after: int, until: int) -> None:
        """In (after, until], keep about one observation a day: at least the last of each."""
        span = self._span(after, until)
        if span.stop - span.start <= (until - after) // DAY + 1:
            return
        last = {-time // DAY: place for place, time in enumerate(self.times[span], span.start)}
        self.times[span] = [self.times[place] for place in last.values()]
        self.values[span] = [self.values[place] for place in last.values()]

    def _span(self, after: int, until: int) -> slice:
        return slice(bisect_right(self.times, after), bisect_right(self.times, until))
