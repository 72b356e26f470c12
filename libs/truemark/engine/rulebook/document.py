"""The whole rulebook with its governance terms, and the checks between sections and versions."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from msgspec import UNSET, Meta, UnsetType, field
from msgspec.structs import replace

from truemark.engine.decimals import ZERO
from truemark.engine.instants import DAY, MINUTE, SECOND, Duration
from truemark.engine.price_methods import PriceMethod
from truemark.engine.rebalance_rules import RebalanceRule
from truemark.engine.rulebook.basket import Eligibility, EventPolicy, SelectionRule
from truemark.engine.rulebook.levels import Chained, Divisor, Fixing, LevelFormula, Takeover
from truemark.engine.section import (
    Currency,
    Section,
    check_fraction,
    check_positive,
    doc,
    lasting,
    require,
)
from truemark.engine.valuations import Schedule
from truemark.engine.weightings import Weighting
from truemark.engine.weightings.base import WeightInputs

MIN_GROSS_ERROR_FACTOR = 2
_FIRST_LISTED_YEAR = 2010


class Guards(Section, frozen=True, kw_only=True):
    """What the engine does by itself, and reports to oversight."""

    supply_jump: Annotated[
        Decimal | None,
        doc("Hold a supply that moves by more than this until it is released: 0.5 is 50%."),
    ] = None
    gross_error_factor: Annotated[
        Decimal | UnsetType,
        doc("Leave out a trade or a quote, and hold a supply, that is off by over this factor."),
    ] = UNSET
    close_move: Annotated[
        Decimal | UnsetType,
        doc("Hold a close that moves by more than this until it is released: 0.2 is 20%."),
    ] = UNSET

    def __post_init__(self) -> None:
        check_positive(
            supply_jump=self.supply_jump,
            gross_error_factor=self.gross_error_factor,
            close_move=self.close_move,
        )
        factor = self.gross_error_factor
        least = MIN_GROSS_ERROR_FACTOR
        require(not factor or factor >= least, f"gross_error_factor must be at least {least}")


class CommitteePolicy(Section, frozen=True, kw_only=True):
    """The size from which an intervention or a correction needs the committee."""

    level_change: Annotated[Decimal | None, doc("A level moves by this much: 0.03 is 3%.")] = None
    weight_change: Annotated[
        Decimal | None, doc("A member's weight moves by this much: 0.1 is 10 points.")
    ] = None

    def __post_init__(self) -> None:
        check_fraction(level_change=self.level_change, weight_change=self.weight_change)


class CorrectionPolicy(Section, frozen=True, kw_only=True):
    """Which wrong levels are published again."""

    scope: Literal["closes", "ticks"] = "closes"
    threshold: Annotated[Decimal, doc("Only those that are wrong by more than this.")] = ZERO
    deadline: Annotated[Duration | None, doc("Only those that are no older than this.")] = None

    def __post_init__(self) -> None:
        check_fraction(threshold=self.threshold)


class ChangePolicy(Section, frozen=True, kw_only=True):
    """The notice that a change to these rules needs, and how often they are reviewed."""

    material_above: Annotated[
        Decimal, doc("A change is material if it moves the last backtested level by more.")
    ] = Decimal("0.03")
    notice_of_material: Duration = lasting(60 * DAY)
    notice_of_any: Duration = lasting(0)
    review_every: Duration = lasting(365 * DAY)

    def __post_init__(self) -> None:
        check_fraction(material_above=self.material_above)


TICKER_PATTERN = r"^[A-Z0-9][A-Z0-9_-]{0,31}$"


class Rulebook(Section, frozen=True, kw_only=True):
    """One index. A fixing has a schedule, a price and a level; a basket has all the parts."""

    format: Annotated[Literal[1], doc("The version of this file format.")] = 1
    ticker: Annotated[str, Meta(pattern=TICKER_PATTERN)]
    name: Annotated[str, Meta(min_length=1, max_length=200)]
    version: Annotated[int, Meta(ge=1, le=1_000_000), doc("The version of these rules.")] = 1
    currency: Currency = "USD"
    launch: Annotated[
        Annotated[datetime, Meta(tz=True)] | None,
        doc("Start at the first value from this instant, and not at the base date's close."),
    ] = None
    end: Annotated[date | None, doc("The date of the last close.")] = None
    schedule: Schedule
    price: PriceMethod
    level: LevelFormula
    eligibility: Eligibility = field(default_factory=Eligibility)
    selection: SelectionRule | None = None
    weighting: Weighting | None = None
    rebalance: Annotated[RebalanceRule | None, doc("With none, the first basket stays.")] = None
    events: EventPolicy = field(default_factory=EventPolicy)
    guards: Guards = field(default_factory=Guards)
    corrections: CorrectionPolicy = field(default_factory=CorrectionPolicy)
    changes: ChangePolicy = field(default_factory=ChangePolicy)
    takeover: Takeover | None = None
    committee: CommitteePolicy | UnsetType = UNSET

    def __post_init__(self) -> None:
        for day in (self.launch, self.end):
            require(day is None or 1980 <= day.year < 2190, "dates must be in 1980 to 2189")
        if self.price.has_venues and self.price.every is None:
            require(self.schedule.tick is None, "ticks need a price for each: set price.every")
        if isinstance(self.level, Fixing):
            self._check_fixing()
        else:
            self._check_basket()

    @property
    def is_fixing(self) -> bool:
        return isinstance(self.level, Fixing)

    @property
    def is_rebalanced_daily(self) -> bool:
        return self.rebalance is not None and self.rebalance.is_daily

    @property
    def is_rebalanced_at_random(self) -> bool:
        return self.rebalance is not None and self.rebalance.is_random

    @property
    def fixed_asset(self) -> str | None:
        """The asset that a fixing prices. A basket has none."""
        return self.level.asset if isinstance(self.level, Fixing) else None

    @property
    def weight_inputs(self) -> WeightInputs:
        return self.weighting.inputs if self.weighting else WeightInputs()

    @property
    def history_needed(self) -> int:
        """How far back the first review reads market data."""
        rules = self.eligibility
        shares = (rules.coins_traded, rules.selected_venue_share, rules.largest_venue_share)
        limits = (rules.daily_volume, rules.market_cap, *shares)
        periods = [(limit.days + 1) * DAY for limit in limits if limit]
        return max([self.weight_inputs.look_back, *periods])

    def as_logged(self) -> Self:
        """With today's holidays and time zone in it, so that no later package changes a replay."""
        starts = (self.level.base_date, self.launch, self.takeover and self.takeover.as_of)
        # A first review can look back over a year.
        first_year = min([_FIRST_LISTED_YEAR, *(start.year - 2 for start in starts if start)])
        return replace(self, schedule=self.schedule.with_installed_tables(first_year))

    def _check_fixing(self) -> None:
        require(
            (self.selection, self.weighting, self.rebalance, self.takeover) == (None,) * 4
            and (self.eligibility, self.events) == (Eligibility(), EventPolicy()),
            "a fixing takes only the tables schedule, price, level, guards, corrections, changes "
            "and committee",
        )
        require(self.guards.supply_jump is None, "a fixing reads no supply, so drop supply_jump")

    def _check_basket(self) -> None:
        if self.selection is None or self.weighting is None:
            raise ValueError("a basket needs the tables selection and weighting")
        require(self.price.quote == "USD", "a basket is priced in USD; set currency to convert it")
        self.weighting.check(self.selection.count, self.level.name)
        if self.is_rebalanced_at_random:
            require(self.schedule.tick, "a random rebalance needs schedule.tick")
        if isinstance(self.level, Chained):
            self._check_chained()
        if self.takeover is not None:
            self._check_takeover(self.takeover)

    def _check_chained(self) -> None:
        tick, close = self.schedule.tick, self.schedule.close
        require(
            tick
            and 15 * MINUTE % tick == 0
            and (close.minute * 60 + close.second) * SECOND % tick == 0,
            "the chained formula needs a schedule.tick that divides 15m, and a close on a tick",
        )
        require(self.schedule.days == "every", "the chained formula runs every day")
        require(
            self.weighting and self.weighting.holds_whole_supply,
            "the chained formula renews plain circulating or free-float capitalisation weights",
        )

    def _check_takeover(self, takeover: Takeover) -> None:
        chained = isinstance(self.level, Chained)
        require(
            (takeover.divisor is not None) == isinstance(self.level, Divisor),
            "takeover.divisor is needed for the divisor formula, and only there",
        )
        require(
            (takeover.level is not None, takeover.prices is not None) == (chained, chained),
            "takeover.level and takeover.prices are needed for the chained formula, and only there",
        )
        require(
            takeover.prices is None or takeover.prices.keys() == takeover.units.keys(),
            "takeover.prices must name the same assets as takeover.units",
        )


def succession_faults(old: Rulebook, new: Rulebook) -> list[str]:
    """Empty if `new` can follow `old`. An index that needs more is a new index."""
    faults = [] if new.version > old.version else [f"version must be above {old.version}"]
    before, after = _fixed(old), _fixed(new)
    return faults + [f"{key} cannot change" for key in before if before[key] != after[key]]


def _fixed(rulebook: Rulebook) -> Mapping[str, object]:
    """What a later version cannot change, because the index's state is built on it."""
    schedule, level = rulebook.schedule, rulebook.level
    return {
        "ticker": rulebook.ticker,
        "currency": rulebook.currency,
        "launch": rulebook.launch,
        "takeover": rulebook.takeover,
        "schedule.close": schedule.close,
        "schedule.timezone": schedule.timezone,
        "schedule.days": schedule.days,
        "schedule.tick": schedule.tick,
        "price.quote": rulebook.price.quote,
        "price.grace": rulebook.price.grace,
        "level.formula": type(level),
        "level.base_date": level.base_date,
        "level.base_level": getattr(level, "base_level", None),
        "level.asset": getattr(level, "asset", None),
    }
