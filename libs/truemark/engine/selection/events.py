"""Market events: each becomes instructions, by the rulebook's own policy."""

from decimal import Decimal

from truemark.engine.decimals import ONE
from truemark.engine.directives import Directive, Event
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.results import Action, Instruction, Notice
from truemark.engine.rulebook.levels import Chained
from truemark.engine.selection.membership import Fork, Membership
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.review import Reviewer
from truemark.engine.selection.supply import Supplies
from truemark.engine.selection.trailing import Trailing


class MarketEvents:
    """Turns forks, deletions and the like into instructions, at the price book's instant."""

    def __init__(
        self,
        reference: ReferenceData,
        plan: Plan,
        prices: PriceBook,
        state: Membership,
        instructions: list[Instruction],
        notices: list[Notice],
    ) -> None:
        self._reference = reference
        self._plan = plan
        self._prices = prices
        self._state = state
        self._instructions = instructions
        self._notices = notices

    def redenominate(self, directive: Directive) -> None:
        asset, ratio = directive.asset, directive.ratio or ONE
        if asset in self._state.members:
            self._instruct(Action.SPLIT, f"redenomination of {asset}", asset, ratio=ratio)
        if asset in self._state.supplies:
            self._state.supplies[asset] *= ratio
        for fork in self._state.forks:
            if asset in fork.coins:
                fork.coins[asset] *= ratio

    def apply(self, directive: Directive, *, is_new: bool) -> None:
        """An event whose new asset cannot be valued yet waits, and is tried again at each close."""
        event = directive.event
        carry_out = {
            Event.FORK: self._fork,
            Event.AIRDROP: self._fork,
            Event.ADDITION: self._add,
            Event.DELETION: self._take_out,
            Event.REPLACEMENT: self._take_out,
        }
        if not carry_out[event](directive):
            self._state.waiting.append(directive)
            if is_new:
                asset = directive.new_asset or directive.asset
                self.notify(f"the {event} of {directive.asset} waits until {asset} can be valued")

    def pass_over(self, directives: list[Directive]) -> None:
        """A start's basket comes from its review alone, which has left out what was deleted."""
        for directive in directives:
            concerned = directive.ticker or directive.asset in self._state.members
            if directive.event is not Event.DELETION and concerned:
                self.notify(f"the {directive.event} of {directive.asset} came before the start")

    def rechoose_branches(self) -> None:
        for fork in self._state.forks:
            if fork.rechoose:
                self._choose_branch(fork)

    def lapse(self) -> None:
        """A rebalance ends all forks, and what still waits."""
        for directive in self._state.waiting:
            self.notify(f"the {directive.event} of {directive.asset} lapsed at the rebalance")
        self._state.waiting, self._state.forks = [], []

    def notify(self, text: str) -> None:
        self._notices.append(Notice(self._plan.rulebook.ticker, self._prices.now, text))

    def _fork(self, directive: Directive) -> bool:
        policies, state = self._plan.rulebook.events, self._state
        policy = policies.fork if directive.event is Event.FORK else policies.airdrop
        parent, child, ratio = directive.asset, directive.new_asset, self._ratio_now(directive)
        # A member forks on its own account, even if it is also a branch of another's fork.
        is_member = parent in state.members
        fork = next(
            (f for f in state.forks if (f.held == parent if is_member else parent in f.coins)), None
        )
        if policy == "ignore" or (not is_member and fork is None):
            return True
        if policy in ("best-branch", "best-branch-once"):
            if fork is None:
                fork = Fork(parent, {parent: ONE}, rechoose=policy == "best-branch")
                state.forks.append(fork)
            fork.coins[child] = fork.coins[parent] * ratio
            self._choose_branch(fork)
            return True
        if not is_member:
            return True
        if not self._can_value(child):
            return False
        action = Action.JOIN if policy == "join" else Action.REINVEST
        self._instruct(action, f"{directive.event} of {child} from {parent}", parent, child, ratio)
        if action is Action.JOIN:
            self._admit(child)
        return True

    def _ratio_now(self, fork: Directive) -> Decimal:
        """Either coin may have been redenominated while the fork waited."""
        parent, child = (
            self._plan.coins_per_old(asset, fork.time, self._prices.now)
            for asset in (fork.asset, fork.new_asset)
        )
        return (fork.ratio or ONE) * child / parent

    def _choose_branch(self, fork: Fork) -> None:
        """The eligible branch on the most selected venues, then the one with the higher price."""
        reviewer = Reviewer(self._reference, self._plan, self._prices, {})
        trailing = Trailing(self._reference, self._plan, self._prices.now)

        def standing(asset: str) -> tuple[int, Decimal, bool]:
            trades = self._reference.history(asset).traded(1, self._prices.now)
            venues = {trade.venue for trade in trades if trailing.is_selected(trade.venue)}
            return len(venues), self._prices.price(asset), asset == fork.held

        taken = self._taken()
        eligible = [
            asset
            for asset in fork.coins
            if (asset == fork.held or asset not in taken)
            and not (reviewer.data_failures(asset) or reviewer.screen.tag_failures(asset))
        ]
        best = max(eligible, key=standing, default=fork.held)
        if best != fork.held:
            ratio = fork.coins[best] / fork.coins[fork.held]
            self._instruct(Action.BRANCH, f"fork: {best} for {fork.held}", fork.held, best, ratio)
            self._state.members.remove(fork.held)
            self._admit(best)
            fork.held = best

    def _add(self, directive: Directive) -> bool:
        asset = directive.asset
        if asset in self._state.members:
            self.notify(f"{asset} was not added: it is a member already")
        elif self._can_value(asset):
            self._instruct(Action.ADD, f"addition of {asset}", asset, ratio=directive.weight)
            self._readmit(asset)
        else:
            return False
        return True

    def _take_out(self, directive: Directive) -> bool:
        asset, state = directive.asset, self._state
        state.deleted[asset] = self._prices.now
        for fork in state.forks:
            if fork.held != asset:
                fork.coins.pop(asset, None)
        if asset not in state.members:
            if directive.ticker:
                self.notify(f"the {directive.event} of {asset} traded nothing: it is not a member")
            return True
        successor = directive.new_asset or self._next_ranked()
        if successor:
            if not self._can_value(successor):
                return False
            reason = f"{directive.event} of {asset}: {successor} takes its place"
            self._instruct(Action.SWAP, reason, asset, successor)
            self._readmit(successor)
        elif len(state.members) == 1:
            self.notify(f"{asset} was not deleted: it is the only member")
            return True
        else:
            self._instruct(Action.REMOVE, f"deletion of {asset}", asset)
        state.members.remove(asset)
        state.forks = [fork for fork in state.forks if fork.held != asset]
        self._drop_claims(asset)
        return True

    def _drop_claims(self, asset: str) -> None:
        """A fork that still waits goes with its parent."""
        for directive in list(self._state.waiting):
            if directive.asset == asset and directive.event in (Event.FORK, Event.AIRDROP):
                self._state.waiting.remove(directive)
                self.notify(f"the {directive.event} of {asset} lapsed: {asset} has left the index")

    def _taken(self) -> set[str]:
        """The assets that no rule may bring in by itself."""
        state = self._state
        return {*state.members, *(state.barred(state.ranking.time) if state.ranking else ())}

    def _next_ranked(self) -> str:
        state = self._state
        if self._plan.rulebook.events.deletion != "next-ranked" or state.ranking is None:
            return ""
        ranked = (candidate.asset for candidate in state.ranking.candidates)
        taken = self._taken()
        found = next(
            (asset for asset in ranked if asset not in taken and self._can_value(asset)), ""
        )
        if not found:
            self.notify("no eligible asset can replace a deleted member, so the basket is short")
        return found

    def _can_value(self, asset: str) -> bool:
        rulebook = self._plan.rulebook
        if isinstance(rulebook.level, Chained):
            supply = Supplies(self._reference, self._plan).last_known(asset, self._prices.now)
            if supply is None:
                return False
        return self._prices.is_newer_than(asset, rulebook.eligibility.max_data_age)

    def _readmit(self, asset: str) -> None:
        """A decision to bring an asset in undoes an earlier one to take it out."""
        self._state.deleted.pop(asset, None)
        self._admit(asset)

    def _admit(self, asset: str) -> None:
        if asset not in self._state.members:
            self._state.members.append(asset)

    def _instruct(
        self, action: Action, reason: str, asset: str, new: str = "", ratio: Decimal | None = None
    ) -> None:
        ticker, now = self._plan.rulebook.ticker, self._prices.now
        self._instructions.append(
            Instruction(ticker, now, action, reason, asset=asset, new_asset=new, ratio=ratio)
        )
