"""Bulletins about what people have decided."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec.structs import asdict

from truemark.engine.calculation.bearing import MARKET_EVENTS
from truemark.engine.decimals import ONE, plain
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import rfc3339
from truemark.engine.results import IndexDirective
from truemark.engine.rulebook import Rulebook
from truemark.record.bulletins import BulletinKind, BulletinRow
from truemark.record.embargo import Release, last_of
from truemark.record.notices.news import News, listed
from truemark.v1 import inputs_pb2
from truemark.v1.levels_pb2 import BulletinDetails
from truemark.wire.mapping import timestamp, to_message

_TAGGING = (Event.TAG, Event.UNTAG)
# These decide who is a member. All others disrupt the usual calculation, or end a disruption.
_OF_MEMBERS = (*MARKET_EVENTS, *_TAGGING, Event.ADMIT)

_WORDS = {
    Event.FORK: "{new_asset} forks from {asset}, at {ratio} for each {asset}",
    Event.AIRDROP: "holders of {asset} are given {ratio} {new_asset} for each {asset}",
    Event.DELETION: "{asset} is deleted",
    Event.REPLACEMENT: "{asset} is replaced by {new_asset}",
    Event.ADDITION: "{asset} is added with a weight of {weight:.2%}",
    Event.REDENOMINATION: "each {asset} becomes {ratio} new {asset}",
    Event.VENUES: "the venues become {venues}",
    Event.FREEZE: "the level is frozen",
    Event.UNFREEZE: "the freeze ends",
    Event.WITHHOLD: "a close is withheld",
    Event.ADJUSTMENT: "the adjustment is set to {amount} points",
    Event.SIGNING_KEY: "a new key is to sign levels",
    Event.EXCLUDE_FEED: "{feed} from {venues} is left out",
    Event.RESTORE_FEED: "{feed} from {venues} is used again",
    Event.HOLD_SUPPLY: "the supply of {asset} is set to {amount}",
    Event.RELEASE_SUPPLY: "the supply of {asset} is released",
    Event.OVERRIDE_PRICE: "the price of {asset} is set to {amount}",
    Event.RELEASE_PRICE: "the price of {asset} is the market's again",
    Event.SUSPEND_REWEIGHTING: "reweighting is suspended",
    Event.RESUME_REWEIGHTING: "reweighting resumes",
    Event.SUSPEND_RESTRUCTURING: "rebalances are suspended",
    Event.RESUME_RESTRUCTURING: "rebalances resume",
    Event.ADMIT: "{asset} may fill a short basket",
    Event.TAG: "the tag {tag} is given",
    Event.UNTAG: "the tag {tag} is taken off",
    Event.RELEASE_CLOSE: "the held closes are released",
}


def described(directive: Directive) -> str:
    """As a clause. An event without words of its own is told by its rule's description."""
    words = _WORDS.get(directive.event, directive.event.rule.description)
    return words.format_map(
        asdict(directive)
        | {
            "ratio": plain(directive.ratio or ONE),
            "amount": plain(directive.amount or Decimal(0)),
            "venues": ", ".join(directive.venues),
            "feed": f"{directive.asset} data".lstrip(),
        }
    )


def decisions(news: News) -> Iterator[BulletinRow]:
    """One for each directive and index, except that all the changes to one tag share one."""
    groups: dict[object, list[IndexDirective]] = {}
    for number, each in enumerate(news.frame.directives):
        event, tag = each.directive.event, each.directive.tag
        key = (each.ticker, event, tag, each.is_retracted) if event in _TAGGING else number
        # An index that is yet to have its first frame is told then.
        if each.ticker in news.rulebooks:
            groups.setdefault(key, []).append(each)
    for group in groups.values():
        yield _decision(news, group)


def _decision(news: News, group: list[IndexDirective]) -> BulletinRow:
    first = min(group, key=lambda each: each.acts)
    ticker, directive, event = first.ticker, first.directive, first.directive.event
    assets = sorted({each.directive.asset for each in group}) if event in _TAGGING else []
    title, when = f"{ticker}: {described(directive)}", rfc3339(first.acts)
    lines = [f"Assets: {listed(assets)}."] if assets else []
    if first.is_retracted:
        title = f"{ticker}: retracted, that {described(directive)}"
        lines.append(f"A correction has taken back this decision, which was for {when}.")
    else:
        lines.append(f"Effective: {when}.")
        lines += _consequence(directive, news.rulebooks[ticker][-1])
    if directive.reason:
        lines.append(f"Reason: {directive.reason.rstrip('.')}.")
    details = BulletinDetails(
        effective=timestamp(first.acts),
        directive=to_message(directive, inputs_pb2.Directive),
        is_retracted=first.is_retracted,
        assets=assets,
    )
    kind = BulletinKind.REBALANCE if event in _OF_MEMBERS else BulletinKind.DISRUPTION
    text, release = "\n".join(lines), _release(news, first)
    return news.bulletin(ticker, kind, event, news.clock, title, text, details, release)


def _consequence(directive: Directive, rulebook: Rulebook) -> Iterator[str]:
    event, policy = directive.event, rulebook.events
    if event is Event.SIGNING_KEY:
        yield f"Key: {directive.token.lower()}. It signs once it is among the published keys."
    if event in (Event.FORK, Event.AIRDROP, Event.DELETION):
        yield f"The rulebook's policy for this event is {getattr(policy, event)}."
    if directive.asset and not (directive.ticker or rulebook.is_fixing or event in _TAGGING):
        yield f"Every index is told of this, whether or not {directive.asset} is a member."


def _release(news: News, told: IndexDirective) -> Release:
    """Its asset or its reason may tell a member, so it waits for whatever could name one."""
    directive, embargoes = told.directive, news.embargoes(told.ticker)
    release = embargoes.basket(news.clock)
    # To single out an asset that is no member may tell what a review has found.
    if directive.ticker and directive.asset and directive.event is not Event.ADDITION:
        members = news.history.members(told.ticker)
        if members and directive.asset not in members:
            return last_of(release, embargoes.review(news.clock))
    return release
