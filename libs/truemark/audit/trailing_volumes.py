"""A price's trailing volumes and last trades, as pricing had them when its window closed.

Pricing is run on from a checkpoint, without making prices. The log is read as a stream.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch, once_each
from truemark.audit.evidence import TrailingVolume
from truemark.engine.clock import Clock
from truemark.engine.corrected_log import CorrectedLog
from truemark.engine.decimals import ZERO, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.log import Body, Corrections, Progress, numbered
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.base import VenueMethod
from truemark.engine.pricing.gross_errors import STAY
from truemark.engine.pricing.stage import FORGET_EVERY, Pricing
from truemark.engine.results import Holding
from truemark.signing.signed_checkpoint import Checkpoint

# Gives the last signed checkpoint from before an instant.
CheckpointBefore = Callable[[int], Checkpoint | None]

_KINDS = ("origin", "rulebook", "clock", "trades")
_RUN_ROWS = 20_000


class VolumeSearch:
    """Reads from a checkpoint, or else from `margin` before the oldest trade that can count."""

    def __init__(
        self,
        log: LogSearch,
        checkpoint_before: CheckpointBefore,
        method: VenueMethod,
        corrections: Sequence[Corrections],
        margin: int,
    ) -> None:
        self._log = log
        self._checkpoint_before = checkpoint_before
        self._method = method
        self._corrections = corrections
        self._margin = margin

    def window(
        self, holdings: Sequence[Holding], closing: int, redenominations: list[TimedDirective]
    ) -> tuple[TradeBatch, list[TrailingVolume]]:
        """`closing` is the position of the clock entry at which the holdings were priced."""
        method, assets = self._method, {each.asset for each in holdings}
        oldest = min(each.priced for each in holdings) - method.look_back - self._margin
        corrected = (time - self._margin for time in self._corrected_times(assets, oldest))
        end = self._log.clock_at(closing)[1]
        checkpoint = self._checkpoint_before(min([end, *corrected]))
        if checkpoint and checkpoint.clock < oldest:
            checkpoint = None
        pricing = self._start(checkpoint, assets, oldest)
        bodies = self._bodies(deepcopy(pricing.progress), assets, closing)
        for entry in numbered("joined runs", _joined(bodies)):
            stamp = pricing.read(pricing.progress.position + 1, entry)
            if stamp and stamp.clock.time < end:
                pricing.tidy(stamp)
        last, volumes, digest = [], [], checkpoint.digest if checkpoint else ""
        for holding in holdings:
            asset, at = holding.asset, holding.priced
            splits = (r.directive for r in redenominations if r.since < at)
            times = (split.time for split in splits if split.asset == asset)
            since = method.volume_since(at, max(times, default=BEFORE_TIME))
            markets = pricing.assets[asset].markets if asset in pricing.assets else {}
            for venue, market in sorted(markets.get(method.quote, {}).items()):
                if trades := self._last_trades(holding, venue, market):
                    ledger = market.ledgers.get(method.every or 0)
                    volume = trimmed(ledger.between(since, at) if ledger else ZERO)
                    last.append(trades)
                    volumes.append(TrailingVolume(asset, venue, since, at, volume, digest))
        return TradeBatch(last), volumes

    def _corrected_times(self, assets: set[str], oldest: int) -> Iterator[int]:
        """A checkpoint holds the trades as they were logged, so it has to be from before these."""
        for fixes in self._corrections:
            for trades in (*fixes.trades, *fixes.removed):
                if trades.base in assets:
                    yield from (time for time in trades.times if time >= oldest)

    def _start(self, checkpoint: Checkpoint | None, assets: set[str], oldest: int) -> Pricing:
        pricing = Pricing(
            CheckpointFiles(self._log.store).engine(checkpoint).pricing, assets.__contains__
        )
        if checkpoint is None:
            start = self._log.clock_before(oldest)
            for position, entry in once_each(self._log.back(start, ("origin", "rulebook"))):
                pricing.read(position, entry)
            for position, entry in self._log.entries(max(start - 1, 0), start):
                pricing.read(position, entry)
        return pricing

    def _bodies(self, progress: Progress, assets: set[str], closing: int) -> Iterator[Body]:
        """Those that count, as corrected."""
        log, wants = CorrectedLog(self._corrections), assets.__contains__
        for position, entry in self._log.entries(
            progress.position, closing, kinds=_KINDS, wants=wants
        ):
            if not progress.admit(position, entry):
                continue
            if self._corrections:
                yield from (each.body for each in log.entries_for(entry.body))
            else:
                yield entry.body

    def _last_trades(self, holding: Holding, venue: str, market: Market) -> Trades | None:
        """The last one. Behind gross errors, also those back to the one that stood in for them."""
        at = holding.priced
        start = market.trades.newest_before(at)
        if start is None or start < at - self._method.look_back:
            return None
        for part in holding.venues:
            doubts = [error.time for error in part.gross_errors]
            doubts += [part.departure.since] if part.departure else []
            if part.venue == venue and doubts:
                sound = market.each_trade(at - STAY, min(doubts)).times[-1:]
                start = min(start, *sound or [at - STAY])
        tape = market.each_trade(start, at)
        columns = tape.times, tape.prices, tape.sizes, tape.ids
        return Trades(venue, holding.asset, self._method.quote, *columns)


def _joined(bodies: Iterable[Body]) -> Iterator[Body]:
    """With each market's trades in longer runs, which pricing takes in a fraction of the time.

    A run ends wherever the clock can change which trades count: when pricing forgets old ones, and
    when it first hears of a market.
    """
    runs: dict[tuple[str, str, str], Trades] = {}
    known, period, rows = set[tuple[str, str, str]](), None, 0
    for body in bodies:
        if isinstance(body, TradeBatch):
            for trades in body.markets:
                name = trades.venue, trades.base, trades.quote
                if (run := runs.get(name)) is None:
                    run = runs[name] = Trades(*name, [], [], [], [])
                run.times.extend(trades.times)
                run.prices.extend(trades.prices)
                run.sizes.extend(trades.sizes)
                run.ids.extend(trades.ids)
                rows += len(trades.times)
            is_end = rows >= _RUN_ROWS or not known.issuperset(runs)
        elif isinstance(body, Clock):
            is_end, period = body.time // FORGET_EVERY != period, body.time // FORGET_EVERY
        else:
            is_end = True
        if is_end and runs:
            yield TradeBatch(list(runs.values()))
            known.update(runs)
            runs, rows = {}, 0
        if not isinstance(body, TradeBatch):
            yield body
    yield TradeBatch(list(runs.values()))
