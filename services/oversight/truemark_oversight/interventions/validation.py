"""Checking proposed directives: their names, whether they make sense now, and what they touch."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from truemark.assets import asset_id
from truemark.engine.decimals import plain
from truemark.engine.directives import ENDED_BY, Directive, Event, Trait
from truemark.engine.instants import rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook.levels import Fixing
from truemark.errors import InputError, UnknownIndexError
from truemark.proposals import UNTIMED, bad_directive, body_of, directives_in
from truemark.readers.names import label, symbol
from truemark.signing.keys import Keyring
from truemark_oversight.interventions.what_if import WhatIf
from truemark_oversight.proposals import checked_text

# A deletion also ends an admission, but it has a meaning without one.
_ENDS: dict[Event, Event] = {
    end: begin for begin, end in ENDED_BY.items() if end is not Event.DELETION
}
_CORRECT = "To change what was published, propose a correction."


def normalised_body(body: bytes) -> bytes:
    """With each symbol replaced by its asset's id, since what a symbol means can change."""
    directives, found = directives_in(body), list[Directive]()
    for number, given in enumerate(directives, 1):
        try:
            directive = _normalised(given)
        except ValueError as error:
            raise bad_directive(error, number, len(directives)) from None
        if directive in found:
            raise InputError(f"directive {number} is there twice, and would act twice")
        found.append(directive)
    return body_of(found)


def described(directive: Directive) -> str:
    """Such as `freeze LYCI`, or `fork BTC, new asset BCH, ratio 1`."""
    first = (directive.event.value, directive.asset, " ".join(directive.venues), directive.token)
    numbers = {"ratio": directive.ratio, "weight": directive.weight, "amount": directive.amount}
    named = {"new asset": directive.new_asset, "as": directive.tag}
    named |= {name: plain(value) for name, value in numbers.items() if value is not None}
    words = " ".join(filter(None, first))
    rest = [f"{name} {value}" for name, value in named.items() if value]
    if directive.ticker:
        words += f" in {directive.ticker}" if any(first[1:]) else f" {directive.ticker}"
    return ", ".join([words, *rest])


def _normalised(directive: Directive) -> Directive:
    if directive.event.has(Trait.AUTOMATIC):
        raise ValueError(f"a {directive.event} is oversight's own, and nobody proposes one")

    def name(text: str, check: Callable[[str], str] = symbol) -> str:
        try:
            return check(text)
        except ValueError as error:
            raise ValueError(f"{text[:70]!r} {error}") from None

    def asset(text: str) -> str:
        return text and asset_id(name(text), directive.time or None)

    # Unlike `replace`, the constructor checks the result.
    return Directive(
        directive.event,
        directive.time,
        directive.ticker and name(directive.ticker),
        asset(directive.asset),
        asset(directive.new_asset),
        directive.ratio,
        directive.weight,
        directive.amount,
        [name(venue, label) for venue in directive.venues],
        directive.token.strip().lower(),
        checked_text("reason", directive.reason, required=False),
        directive.tag and name(directive.tag, label),
    )


def is_freeze(directives: Iterable[Directive]) -> bool:
    """Whether a proposal only freezes, and so must wait for nothing but a second person."""
    return all(each.event is Event.FREEZE for each in directives)


def indices_touched(directive: Directive, plans: Mapping[str, Plan]) -> list[str]:
    """The tickers of the indices that it can touch."""
    if directive.ticker:
        return [known_ticker(directive.ticker, plans)]
    if directive.event is Event.SIGNING_KEY:
        return []

    def is_reached(plan: Plan) -> bool:
        level = plan.rulebook.level
        return not isinstance(level, Fixing) or directive.asset in ("", level.asset)

    return [ticker for ticker, first in plans.items() if any(map(is_reached, first.versions()))]


def known_ticker(ticker: str, tickers: Collection[str]) -> str:
    if ticker not in tickers:
        raise UnknownIndexError(f"there is no index {ticker[:40]}; there are {', '.join(tickers)}")
    return ticker


def venues_touched(directive: Directive, what_if: WhatIf, tickers: list[str]) -> set[str]:
    """A new roster also touches the venues that it drops."""
    touched = set(directive.venues)
    if directive.event is Event.VENUES:
        for ticker in tickers:
            touched |= _roster(what_if, ticker, what_if.clock)
    return (touched - {"all"}) | (what_if.pricing.venues() if "all" in touched else set())


def check_something_to_end(directive: Directive, what_if: WhatIf, tickers: list[str]) -> None:
    """Raises InputError. `what_if` has had the earlier directives."""
    since = max(directive.time, what_if.clock)
    if directive.event is Event.RELEASE_CLOSE:
        if not what_if.calculation.basket(directive.ticker).held_closes:
            raise InputError(f"no close of {directive.ticker} is held, so there is none to release")
    elif (directive.event in _ENDS or directive.event is Event.RESTORE_FEED) and not any(
        _has_something_to_end(directive, what_if, each, since) for each in tickers
    ):
        begin = _ENDS.get(directive.event, Event.EXCLUDE_FEED)
        raise InputError(f"{described(directive)}: no {begin} is in force for it to end")


def check_directive(
    directive: Directive, what_if: WhatIf, tickers: list[str], keys: Keyring | None
) -> list[str]:
    """Returns warnings, and raises InputError. `what_if` has had the earlier directives."""
    if directive.event is Event.RELEASE_CLOSE and directive.time != UNTIMED:
        raise InputError("a release takes no time: it publishes the closes that its preview shows")
    if directive.event is Event.SIGNING_KEY:
        return list(_key_warnings(directive, what_if, keys))
    warnings = [*_asset_warnings(directive, what_if), *_venue_warnings(directive, what_if, tickers)]
    if directive.event is Event.OVERRIDE_PRICE:
        baskets = map(what_if.calculation.basket, tickers)
        if not any(directive.asset in basket.prices for basket in baskets):
            warnings.append(
                f"{directive.asset} has no market price, and an override counts only with one."
            )
    elif directive.event is Event.WITHHOLD:
        warnings.append("The reason for withholding a close is published in its place.")
    return [*_time_warnings(directive, what_if.clock), *warnings]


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


def _asset_warnings(directive: Directive, what_if: WhatIf) -> Iterator[str]:
    reference = what_if.selection.reference
    known = {"", *reference.register, *reference.histories, *what_if.pricing.assets}
    for asset in sorted({directive.asset, directive.new_asset} - known):
        unknown = f"{asset} is not in the asset register, and there is no data on it"
        # A new coin, or a judgement on one, may well come before its data.
        if asset == directive.asset and directive.event not in (Event.TAG, Event.UNTAG):
            raise InputError(f"{unknown}; check its symbol")
        yield f"{unknown} yet."


def _venue_warnings(directive: Directive, what_if: WhatIf, tickers: list[str]) -> Iterator[str]:
    if not directive.venues or (directive.event is Event.VENUES and directive.venues == ["all"]):
        return
    known = what_if.pricing.venues().union(
        *(_roster(what_if, ticker, what_if.clock) for ticker in tickers)
    )
    for venue in sorted(set(directive.venues) - known):
        if directive.event is Event.EXCLUDE_FEED:
            listed = ", ".join(sorted(known)) or "none"
            raise InputError(f"there is no feed from {venue}; the venues are: {listed}")
        yield f"There is no data from {venue} yet."


def _roster(what_if: WhatIf, ticker: str, at: int) -> set[str]:
    method = what_if.plan(ticker, at).series_at(at).method
    if not method.has_venues:
        return set()
    return set(method.roster(at) or what_if.pricing.venues())


def _has_something_to_end(directive: Directive, what_if: WhatIf, ticker: str, since: int) -> bool:
    plan = what_if.plan(ticker, since)
    if directive.event is Event.RESTORE_FEED:
        return any(
            venue in directive.venues and directive.asset in ("", asset)
            for venue, asset in plan.series_at(since).excluded
        )
    if directive.event is Event.RELEASE_SUPPLY and directive.asset in what_if.guarded(ticker):
        return True
    acts = max(plan.schedule.next_valuation(since), plan.start)
    return plan.in_force(_ENDS[directive.event], acts, directive.asset) is not None


def _key_warnings(directive: Directive, what_if: WhatIf, keys: Keyring | None) -> Iterator[str]:
    if not re.fullmatch("[0-9a-f]{64}", directive.token):
        raise InputError("a public key is 64 hex digits, as `truemark signing new` prints it")
    if directive.time > what_if.clock:
        raise InputError("a key signs from its place in the log, and cannot be dated ahead")
    if keys is None:
        yield "Oversight cannot see the private keys. Check that publication has this one."
    elif keys.find(directive.token) is None:
        raise InputError(
            "the private half of that key is not in TRUEMARK_SIGNING_KEYS; make a key with "
            "`truemark signing new`"
        )
