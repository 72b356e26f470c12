"""A proposal's directives, in the one spelling that the engine knows and in words."""

from truemark.assets import asset_id
from truemark.engine.decimals import plain
from truemark.engine.directives import Directive, Trait
from truemark.errors import InputError
from truemark.proposals import bad_directive, body_of, directives_in
from truemark.readers.names import label, symbol
from truemark_oversight.governance.deciding import checked_text


def spelled_body(body: bytes) -> bytes:
    """With symbols as asset ids, since what a symbol means can change."""
    directives, found = directives_in(body), list[Directive]()
    for number, given in enumerate(directives, 1):
        try:
            directive = _spelled(given)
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


def _spelled(directive: Directive) -> Directive:
    if directive.event.has(Trait.AUTOMATIC):
        raise ValueError(f"a {directive.event} is oversight's own, and nobody proposes one")

    def name(text: str, *, is_label: bool = False) -> str:
        try:
            return label(text) if is_label else symbol(text)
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
        [name(venue, is_label=True) for venue in directive.venues],
        directive.token.strip().lower(),
        checked_text("reason", directive.reason, needed=False),
        directive.tag and name(directive.tag, is_label=True),
    )
