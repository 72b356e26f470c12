"""Which feeds the rulebooks and the approved directives need from the live sources."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.instants import LATEST
from truemark.engine.log import SOURCE, Entry, Restatement, RulebookVersion
from truemark.engine.price_methods.base import Feed, Sampling
from truemark.engine.price_series import series_for
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.levels import Fixing
from truemark.engine.selection.reference_data import ReferenceData
from truemark.runtime.bus import INPUT, Bus
from truemark.wire.entries import Logged, subject_of, usable_entry
from truemark_ingestion.live.source import Pair


class ApprovedDecisions:
    """The rulebooks and directives that people have approved, as the bus holds them.

    Trimming leaves every directive, and the last message on any other subject. Each proposal has a
    subject of its own, so none of these is ever lost.
    """

    def __init__(self, bus: Bus) -> None:
        self.rulebooks: list[Rulebook] = []
        self.directives: list[Directive] = []
        self._bus = bus
        self._positions = {
            subject_of(kind, "*"): 0 for kind in ("rulebook", "directive", "restate")
        }

    async def catch_up(self) -> None:
        for subjects in self._positions:
            while message := await self._bus.next(INPUT, subjects, self._positions[subjects]):
                found = Logged(message.seq or 0, LATEST, message.subject or "", message.data or b"")
                self._take(await asyncio.to_thread(usable_entry, found))
                self._positions[subjects] = found.position

    def _take(self, entry: Entry | None) -> None:
        match entry.body if entry and entry.source != SOURCE else None:
            case RulebookVersion(document=document):
                self.rulebooks.append(from_json(document))
            case Directive() as directive:
                self.directives.append(directive)
            case Restatement(corrections=corrections):
                self.directives += corrections.directives


_BRINGING_IN = [event for event in Event if event.has(Trait.BRINGS_IN)]


class FeedSubscriptions:
    """The markets, vendor data and currencies to subscribe to, the most important first.

    `universe` is the assets that baskets choose from; empty for the whole register.

    A directive counts from its approval, so that its feeds are running when it acts. It only ever
    adds to them, since an asset that a later one rules out may be a member until the next review.
    """

    def __init__(
        self,
        rulebooks: Sequence[Rulebook],
        universe: Sequence[str],
        now: int,
        directives: Sequence[Directive] = (),
        extra_assets: Sequence[str] = (),
        extra_venues: Sequence[str] = (),
    ) -> None:
        self._now = now
        self.history = max((each.history_needed for each in rulebooks), default=0)
        self._directives: dict[tuple[str, Event], list[Directive]] = {}
        for each in directives:
            self._directives.setdefault((each.ticker, each.event), []).append(each)
        self._extra_assets = extra_assets
        self._extra_venues = [venue.lower() for venue in extra_venues]
        reference = ReferenceData()
        reference.set_tags(builtin_tags().tags)
        self._tagged = reference.tagged(now)
        self._universe = list(universe) or [asset.id for asset in builtin_assets().assets]
        self._assets = [(rulebook, list(self._assets_of(rulebook))) for rulebook in rulebooks]
        self._fixings = [
            series_for(each) for each in rulebooks if each.price.sampling is Sampling.FIXING
        ]
        # Fixings first, as their retrieval has a deadline; then what the most indices may hold.
        wanted = Counter[str]()
        for rulebook, assets in self._assets:
            wanted.update(dict.fromkeys(assets, len(rulebooks) if rulebook.is_fixing else 1))
        self._rank = {asset: rank for rank, (asset, _) in enumerate(wanted.most_common())}

    def wants_coverage(self, since: int, until: int) -> bool:
        """Whether a fixing, which reports on coverage, closes between two clock entries."""
        return any(
            series.last_instant(until - series.method.grace) > since - series.method.grace
            for series in self._fixings
        )

    def market_data(self) -> list[str]:
        return sorted(
            {
                asset
                for rulebook, assets in self._assets
                if not rulebook.is_fixing or not rulebook.price.has_venues
                for asset in assets
            },
            key=self._rank.__getitem__,
        )

    def currencies(self) -> list[str]:
        converted = (each for each, _ in self._assets if each.currency != each.price.quote)
        return sorted({name for each in converted for name in (each.currency, each.price.quote)})

    def markets(self, available: Sequence[str]) -> Mapping[str, tuple[list[Pair], list[Pair]]]:
        """Per venue: the pairs whose trades are needed, and those whose quotes are."""
        found: defaultdict[str, tuple[set[Pair], set[Pair]]] = defaultdict(lambda: (set(), set()))
        for rulebook, assets in self._assets:
            method = rulebook.price
            if method.has_venues:
                roster = method.roster(self._now)
                venues = {*(["all"] if roster is None else roster), *self._extra_venues}
                venues.update(*(each.venues for each in self._given(rulebook, Event.VENUES)))
                venues.update(available if "all" in venues else ())
                for venue in venues - {"all"}:
                    pairs = found[venue][method.feed is Feed.QUOTES]
                    pairs.update(Pair(asset, method.quote) for asset in assets)
        return {
            venue: (sorted(trades, key=self._order), sorted(quotes, key=self._order))
            for venue, (trades, quotes) in sorted(found.items())
        }

    def exceeds(self, other: "FeedSubscriptions", available: Sequence[str]) -> bool:
        """Whether it needs a feed, or history, that `other` lacks."""
        has_more = not self._everything(available) <= other._everything(available)
        return has_more or self.history > other.history

    def _everything(self, available: Sequence[str]) -> set[object]:
        feeds = {
            (venue, kind, pair)
            for venue, wanted in self.markets(available).items()
            for kind, pairs in enumerate(wanted)
            for pair in pairs
        }
        return {*feeds, *self.market_data(), *self.currencies()}

    def _order(self, pair: Pair) -> tuple[int, bool, str]:
        return self._rank[pair.base], pair.quote != "USD", pair.quote

    def _assets_of(self, rulebook: Rulebook) -> Iterator[str]:
        if isinstance(rulebook.level, Fixing):
            yield rulebook.level.asset
            return
        yield from rulebook.takeover.units if rulebook.takeover else ()
        yield from self._extra_assets
        rules = rulebook.eligibility
        for each in self._given(rulebook, *_BRINGING_IN):
            if each.event is not Event.TAG or each.tag in rules.require_tags:
                yield each.new_asset or each.asset
        untagged = self._given(rulebook, Event.UNTAG)
        tagged = {
            tag: self._tagged[tag] - {each.asset for each in untagged if each.tag == tag}
            for tag in (*rules.require_tags, *rules.exclude_tags)
        }
        # A whitelist that is emptied no longer rules anything out.
        required = [self._tagged[tag] for tag in rules.require_tags if tagged[tag]]
        for asset in self._universe:
            admitted = all(asset in whitelist for whitelist in required)
            if admitted and not any(asset in tagged[tag] for tag in rules.exclude_tags):
                yield asset

    def _given(self, rulebook: Rulebook, *events: Event) -> list[Directive]:
        keys = product(("", rulebook.ticker), events)
        return [each for key in keys for each in self._directives.get(key, ())]
