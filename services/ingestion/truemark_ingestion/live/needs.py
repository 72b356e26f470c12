"""What a set of rulebooks needs from the live sources."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from truemark.engine.instants import DAY
from truemark.engine.pricing.pricers import last_instant
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.basket import Capitalisation
from truemark.engine.rulebook.levels import Fixing
from truemark.engine.rulebook.prices import MidAverage, PartitionedMedian, Vendor
from truemark.engine.selection.reference import Reference
from truemark.engine.series import series_for
from truemark.register import builtin_assets, builtin_tags
from truemark_ingestion.live.source import Pair


def history_needed(rulebook: Rulebook) -> int:
    """How far back its first review reads market data."""
    rules, weighting = rulebook.eligibility, rulebook.weighting
    limits = (rules.daily_volume, rules.market_cap, rules.coins_traded, rules.selected_venue_share)
    days = [limit.days + 1 for limit in limits if limit]
    if isinstance(weighting, Capitalisation) and weighting.mean_of_closes > 1:
        days.append(2 * weighting.mean_of_closes + 10)
    return max(days, default=0) * DAY


class Needs:
    """`universe` is the assets that baskets choose from; empty for the whole register.

    The extra assets and venues are for directives, which may bring in what no rulebook names.
    """

    def __init__(
        self,
        rulebooks: Sequence[Rulebook],
        universe: Sequence[str],
        now: int,
        extra_assets: Sequence[str] = (),
        extra_venues: Sequence[str] = (),
    ) -> None:
        self._now = now
        self._extra_assets = extra_assets
        self._extra_venues = [venue.lower() for venue in extra_venues]
        reference = Reference()
        reference.set_tags(builtin_tags().tags)
        self._tagged = reference.tagged(now)
        self._universe = list(universe) or [asset.id for asset in builtin_assets().assets]
        self._assets = [(rulebook, list(self._assets_of(rulebook))) for rulebook in rulebooks]
        self._medians = [
            series_for(each) for each in rulebooks if isinstance(each.price, PartitionedMedian)
        ]
        # Fixings first, as their retrieval has a deadline; then what the most indices may hold.
        wanted = Counter[str]()
        for rulebook, assets in self._assets:
            wanted.update(dict.fromkeys(assets, len(rulebooks) if rulebook.is_fixing else 1))
        self._rank = {asset: rank for rank, (asset, _) in enumerate(wanted.most_common())}

    def wants_coverage(self, since: int, until: int) -> bool:
        """Whether a window that says which feeds were complete closes as the clock moves so."""
        return any(
            last_instant(series, until - series.method.grace) > since - series.method.grace
            for series in self._medians
        )

    def market_data(self) -> list[str]:
        return sorted(
            {
                asset
                for rulebook, assets in self._assets
                if not rulebook.is_fixing or isinstance(rulebook.price, Vendor)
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
            if not isinstance(method, Vendor):
                roster = method.roster(self._now)
                for venue in (*(available if roster is None else roster), *self._extra_venues):
                    pairs = found[venue][isinstance(method, MidAverage)]
                    pairs.update(Pair(asset, method.quote) for asset in assets)
        return {
            venue: (sorted(trades, key=self._order), sorted(quotes, key=self._order))
            for venue, (trades, quotes) in sorted(found.items())
        }

    def exceeds(self, other: "Needs", available: Sequence[str]) -> bool:
        return not self._everything(available) <= other._everything(available)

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
        rules, tagged = rulebook.eligibility, self._tagged
        for asset in self._universe:
            admitted = all(asset in tagged[tag] for tag in rules.require_tags if tagged[tag])
            if admitted and not any(asset in tagged[tag] for tag in rules.exclude_tags):
                yield asset
