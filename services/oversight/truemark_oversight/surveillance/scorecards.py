"""Each venue's daily scorecard: its availability, its deviation and its share of the volume."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal

from msgspec import Struct, convert, field, to_builtins
from msgspec.structs import replace
from sqlalchemy import Connection, func, select, update

from truemark.engine.decimals import ZERO, exact, plain, rounded
from truemark.engine.instants import DAY, HOUR, floor_to, local_date
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import scorecards
from truemark.v1.oversight_service_pb2 import Scorecard

# A day takes late data for this long after its end.
_OPEN_AFTER = HOUR

MOST_DAYS = 366


class Score(Struct):
    """One venue's running totals for one day in UTC, from which its scorecard is made."""

    day: int
    venue: str
    minutes: int = 0
    minutes_heard: int = 0
    prices: int = 0
    total_deviation: Decimal = ZERO
    max_deviation: Decimal = ZERO
    volume: Decimal = ZERO


class Scores(Struct):
    """The scores of the days that still take data."""

    days: dict[tuple[int, str], Score] = field(default_factory=dict)
    first_open_day: int = 0

    def add_minute(self, venue: str, time: int, *, heard: bool) -> None:
        score = self._on(venue, time)
        score.minutes += 1
        score.minutes_heard += heard

    def add_volume(self, venue: str, time: int, value: Decimal) -> None:
        self._on(venue, time).volume += value

    def add_deviation(self, venue: str, time: int, distance: Decimal) -> None:
        # A price at midnight is of the day that ends then.
        score, distance = self._on(venue, time - 1), rounded(distance, 12)
        score.prices += 1
        score.total_deviation += distance
        score.max_deviation = max(score.max_deviation, distance)

    def report(self, clock: int) -> list[Score]:
        """All that may have changed. Days that are over are then forgotten."""
        scores = [replace(score) for score in self.days.values()]
        self.first_open_day = floor_to(clock - _OPEN_AFTER, DAY)
        self.days = {key: s for key, s in self.days.items() if s.day >= self.first_open_day}
        return scores

    def _on(self, venue: str, time: int) -> Score:
        """A day that is over gets a throwaway, so that its record is not started afresh."""
        score = Score(floor_to(time, DAY), venue)
        if score.day < self.first_open_day:
            return score
        return self.days.setdefault((score.day, venue), score)


def record_scores(database: Database, scores: Iterable[Score]) -> None:
    """They are totals, so to record one again is harmless."""
    with database.writing() as connection:
        for score in scores:
            row, key = to_builtins(score), {"day": score.day, "venue": score.venue}
            if not connection.execute(update(scorecards).filter_by(**key).values(row)).rowcount:
                connection.execute(database.insert_new(scorecards), row)


def scores_between(connection: Connection, since: int, until: int) -> list[Score]:
    """Of the days that begin in [since, until), newest first."""
    query = select(scorecards).where(scorecards.c.day >= since, scorecards.c.day < until)
    rows = connection.execute(query.order_by(scorecards.c.day.desc(), scorecards.c.venue))
    return [convert(row, Score, from_attributes=True) for row in rows]


@exact
def list_scorecards(database: Database, days: int, venue: str = "") -> list[Scorecard]:
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"ask for 1 to {MOST_DAYS} days")
    with database.reading() as connection:
        end = (connection.scalar(select(func.max(scorecards.c.day))) or 0) + DAY
        scores = scores_between(connection, end - days * DAY, end)
    volumes: defaultdict[int, Decimal] = defaultdict(Decimal)
    for score in scores:
        volumes[score.day] += score.volume
    return [card([s], volumes[s.day]) for s in scores if venue in ("", s.venue)]


@exact
def card(scores: Sequence[Score], all_volume: Decimal) -> Scorecard:
    """One venue's days taken together. `all_volume` is that of all venues on those days."""
    prices, volume = sum(s.prices for s in scores), sum((s.volume for s in scores), ZERO)
    return Scorecard(
        venue=scores[0].venue,
        day=local_date(scores[0].day).isoformat(),
        availability=_ratio(sum(s.minutes_heard for s in scores), sum(s.minutes for s in scores)),
        mean_deviation=_ratio(sum(s.total_deviation for s in scores), prices),
        max_deviation=_ratio(max(s.max_deviation for s in scores), min(prices, 1)),
        volume=plain(rounded(volume, 2)),
        volume_share=_ratio(volume, all_volume),
    )


def _ratio(part: Decimal | int, whole: Decimal | int) -> str:
    return plain(rounded(Decimal(part) / whole, 6)) if whole else ""
