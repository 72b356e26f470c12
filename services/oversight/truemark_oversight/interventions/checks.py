"""Whether a directive makes sense now, what it touches, and what its approver should be told."""

import re
from collections.abc import Iterator, Mapping

from truemark.engine.directives import ENDED_BY, Directive, Event
from truemark.engine.instants import rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook.levels import Fixing
from truemark.errors import InputError, UnknownIndexError
from truemark.proposals import UNTIMED
from truemark.signing.keys import Keyring
from truemark_oversight.interventions.body import described
from truemark_oversight.interventions.what_if import WhatIf

# A deletion also ends an admission, but it has a meaning without one.
_ENDS: dict[Event, Event] = {
    end: begin for begin, end in ENDED_BY.items() if end is not Event.DELETION
}
_CORRECT = "To change what was published, propose a correction."


def reach(directive: Directive, plans: Mapping[str, Plan]) -> list[str]:
    """The tickers of the indices that it can touch."""
    if directive.ticker:
        return [known_ticker(directive.ticker, plans)]
    if directive.event is Event.SIGNING_KEY:
        return []

    def is_reached(plan: Plan) -> bool:
        level = plan.rulebook.level
        return not isinstance(level, Fixing) or directive.asset in ("", level.asset)

    return [ticker for ticker, first in plans.items() if any(map(is_reached, first.versions()))]


def known_ticker(ticker: str, plans: Mapping[str, Plan]) -> str:
    if ticker not in plans:
        raise UnknownIndexError(f"there is no index {ticker[:40]}; there are {', '.join(plans)}")
    return ticker


def venues_touched(directive: Directive, fork: WhatIf, tickers: list[str]) -> set[str]:
    """A new roster also touches the venues that it drops."""
    touched = set(directive.venues)
    if directive.event is Event.VENUES:
        for ticker in tickers:
            touched |= _roster(fork, ticker, fork.clock)
    return (touched - {"all"}) | (fork.venues() if "all" in touched else set())


def check(
    directive: Directive, fork: WhatIf, tickers: list[str], keys: Keyring | None
) -> list[str]:
    """Returns warnings, and raises InputError. The fork has the directives that come before."""
    since = max(directive.time, fork.clock)
    if directive.event is Event.SIGNING_KEY:
        return list(_key_warnings(directive, fork, keys))
    warnings = [*_asset_warnings(directive, fork), *_venue_warnings(directive, fork, tickers)]
    if directive.event in _ENDS or directive.event is Event.RESTORE_FEED:
        if not any(_has_something_to_end(directive, fork, each, since) for each in tickers):
            begin = _ENDS.get(directive.event, Event.EXCLUDE_FEED)
            raise InputError(f"{described(directive)}: no {begin} is in force for it to end")
    elif directive.event is Event.OVERRIDE_PRICE:
        baskets = map(fork.calculation.basket, tickers)
        if not any(directive.asset in basket.prices for basket in baskets):
            warnings.append(
                f"{directive.asset} has no market price, and an override counts only with one."
            )
    elif directive.event is Event.WITHHOLD:
        warnings.append("The reason for withholding a close is published in its place.")
    return [*_time_warnings(directive, fork.clock), *warnings]


def _time_warnings(directive: Directive, clock: int) -> Iterator[str]:
    is_redenomination = directive.event is Event.REDENOMINATION
    if directive.time == UNTIMED and is_redenomination:
        yield (
            f"The redenomination of {directive.asset} has no time, so prices count as new coins "
            "from the approval. Give the instant at which the venues change their unit."
        )
    elif UNTIMED < directive.time < clock:
        dated = f"{described(directive)} is back-dated to {rfc3339(directive.time)}"
        if is_redenomination:
            yield (
                f"{dated}. Levels since then took new prices for old coins, and stay wrong, as "
                f"does any rebalance made at them. {_CORRECT}"
            )
        else:
            yield f"{dated}, but acts only from its place in the log. {_CORRECT}"


def _asset_warnings(directive: Directive, fork: WhatIf) -> Iterator[str]:
    reference = fork.selection.reference
    known = {"", *reference.register, *reference.histories, *fork.pricing.assets}
    for asset in sorted({directive.asset, directive.new_asset} - known):
        unknown = f"{asset} is not in the asset register, and there is no data on it"
        # A new coin, or a judgement on one, may well come before its data.
        if asset == directive.asset and directive.event not in (Event.TAG, Event.UNTAG):
            raise InputError(f"{unknown}; check its symbol")
        yield f"{unknown} yet."


def _venue_warnings(directive: Directive, fork: WhatIf, tickers: list[str]) -> Iterator[str]:
    if not directive.venues or (directive.event is Event.VENUES and directive.venues == ["all"]):
        return
    known = fork.venues().union(*(_roster(fork, ticker, fork.clock) for ticker in tickers))
    for venue in sorted(set(directive.venues) - known):
        if directive.event is Event.EXCLUDE_FEED:
            listed = ", ".join(sorted(known)) or "none"
            raise InputError(f"there is no feed from {venue}; the venues are: {listed}")
        yield f"There is no data from {venue} yet."


def _roster(fork: WhatIf, ticker: str, at: int) -> set[str]:
    method = fork.plan(ticker, at).series_at(at).method
    if not method.has_venues:
        return set()
    return set(method.roster(at) or fork.venues())


def _has_something_to_end(directive: Directive, fork: WhatIf, ticker: str, since: int) -> bool:
    plan = fork.plan(ticker, since)
    if directive.event is Event.RESTORE_FEED:
        return any(
            venue in directive.venues and directive.asset in ("", asset)
            for venue, asset in plan.series_at(since).excluded
        )
    held = fork.selection.membership(ticker).held
    if directive.event is Event.RELEASE_SUPPLY and directive.asset in held:
        return True
    acts = max(plan.schedule.next_valuation(since), plan.start)
    return plan.in_force(_ENDS[directive.event], acts, directive.asset) is not None


def _key_warnings(directive: Directive, fork: WhatIf, keys: Keyring | None) -> Iterator[str]:
    if not re.fullmatch("[0-9a-f]{64}", directive.token):
        raise InputError("a public key is 64 hex digits, as `truemark signing new` prints it")
    if directive.time > fork.clock:
        raise InputError("a key signs from its place in the log, and cannot be dated ahead")
    if keys is None:
        yield "Oversight cannot see the private keys. Check that publication has this one."
    elif keys.find(directive.token) is None:
        raise InputError(
            "the private half of that key is not in TRUEMARK_SIGNING_KEYS; make a key with "
            "`truemark signing new`"
        )
