"""The selection step."""

from msgspec import Struct, field

from truemark.engine.decimals import exact
from truemark.engine.fx import FxBook
from truemark.engine.inputs import Asset, AssetSet, FxBatch, MarketBatch, Observations, Tag, TagSet
from truemark.engine.instants import BEFORE_TIME, DAY, HOUR
from truemark.engine.log import Body, Restatement
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.results import PriceFrame, SelectionFrame
from truemark.engine.selection import supply
from truemark.engine.selection.membership import Membership
from truemark.engine.selection.reference_data import AssetHistory, ReferenceData
from truemark.engine.selection.selector import OnReview, Selector
from truemark.engine.selection.supply_jumps import LONGEST_HOLD
from truemark.engine.stage import Owns, Snapshot, Stage

# No chained index has a longer tick, so a change this old has been acted on by all.
_CHANGE_MEMORY = MAX_GRACE + HOUR // 4


class _Shared(Struct):
    register: list[Asset] = field(default_factory=list)
    tags: list[Tag] = field(default_factory=list)
    fx: FxBook = field(default_factory=FxBook)
    # The instants from which a new supply counts.
    supply_changes: set[int] = field(default_factory=set)
    thinned: int = BEFORE_TIME
    # The instants at which a supply that jumped will have stood for a day.
    hold_ends: set[int] = field(default_factory=set)


class Selection(Stage):
    """The second step. It decides each basket's members and weights, and instructs calculation."""

    def __init__(self, snapshot: Snapshot | None = None, owns: Owns | None = None) -> None:
        super().__init__(snapshot, owns)
        self._shared = self._state("selection", _Shared)
        # Only a restatement replaces it, to keep a review as it was published.
        self.on_review: OnReview = lambda review, ranking: (review, ranking)
        self.reference = ReferenceData()
        self.reference.set_register(self._shared.register)
        self.reference.set_tags(self._shared.tags)
        for asset in self._saved("asset/"):
            self.reference.histories[asset] = self._state(f"asset/{asset}", AssetHistory)

    @exact
    def advance(self, frame: PriceFrame) -> SelectionFrame:
        for turnover in frame.turnover:
            self._history(turnover.asset).add_turnover(turnover)
        for trade in frame.first_trades:
            self._history(trade.asset).add_first_trade(trade)
        out, shared = SelectionFrame(frame.stamp, [], [], []), self._shared
        for plan in self.current_plans(frame.stamp):
            if not plan.rulebook.is_fixing:
                state = self.membership(plan.rulebook.ticker)
                changes = shared.supply_changes
                if shared.hold_ends and plan.rulebook.guards.gross_error_factor:
                    changes = changes | shared.hold_ends
                Selector(self.reference, shared.fx, plan, state, frame, out, self.on_review).run(
                    changes
                )
        self._forget(frame.stamp.clock.time)
        return out

    def membership(self, ticker: str) -> Membership:
        return self._state(f"index/{ticker}", Membership)

    def _take(self, body: Body) -> None:
        match body:
            case MarketBatch():
                counts_from, changes = self.progress.clock + 1, set[int]()
                for rows in body.series:
                    self._add(rows)
                    if rows.field in supply.FIELDS:
                        changes.update(rows.times)
                self._shared.supply_changes.update(max(time, counts_from) for time in changes)
            case FxBatch():
                self._shared.fx.add(body)
            case TagSet():
                self._shared.tags = body.tags
                self.reference.set_tags(body.tags)
            case AssetSet():
                self._shared.register = body.assets
                self.reference.set_register(body.assets)
            case Restatement():
                self._restate(body)

    def _restate(self, restatement: Restatement) -> None:
        self._shared.fx.add(FxBatch(restatement.corrections.fx), corrects=True)
        for rows in restatement.corrections.market:
            self._add(rows, corrects=True)
        memberships = unpacked(restatement.outcome).memberships
        for ticker in memberships.keys() & self.plans.keys():
            self._replace_state(f"index/{ticker}", memberships[ticker])

    def _add(self, rows: Observations, *, corrects: bool = False) -> None:
        jumps = self._history(rows.asset).add(rows, corrects=corrects)
        self._shared.hold_ends.update(jump.time + LONGEST_HOLD for jump in jumps)

    def _history(self, asset: str) -> AssetHistory:
        if asset not in self.reference.histories:
            self.reference.histories[asset] = self._state(f"asset/{asset}", AssetHistory)
        return self.reference.histories[asset]

    def _forget(self, clock: int) -> None:
        shared, until = self._shared, clock - MAX_GRACE
        shared.supply_changes = {at for at in shared.supply_changes if at > clock - _CHANGE_MEMORY}
        shared.hold_ends = {at for at in shared.hold_ends if at > clock - _CHANGE_MEMORY}
        if until - shared.thinned >= HOUR:
            shared.fx.forget_before(until)
            for history in self.reference.histories.values():
                history.forget(shared.thinned - DAY, until)
            shared.thinned = until
