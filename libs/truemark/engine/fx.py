"""Exchange rates: an intraday rate where one is fed, otherwise the ECB's."""

from collections.abc import Iterator

from msgspec import Struct, field

from truemark.engine.decimals import ONE
from truemark.engine.inputs import FxBatch, FxSource
from truemark.engine.instants import DAY, HOUR
from truemark.engine.results import Conversion
from truemark.engine.step_series import StepSeries

# An intraday feed that has been silent this long gives way to a newer ECB rate.
INTRADAY_SILENCE = 26 * HOUR
# The ECB's longest pause, at Easter, is five days.
STALE_AFTER = 7 * DAY
PIVOTS = ("EUR", "USD")


class FxBook(Struct):
    """The exchange rates that a step has read, by source and pair."""

    rates: dict[str, StepSeries] = field(default_factory=dict)

    def add(self, batch: FxBatch, *, corrects: bool = False) -> None:
        for pair in batch.pairs:
            key = _key(pair.source, pair.base, pair.quote)
            self.rates.setdefault(key, StepSeries()).merge(
                pair.times, pair.rates, corrects=corrects
            )

    def convert(self, base: str, quote: str, at: int) -> Conversion | None:
        """Units of `quote` for one `base`."""
        intraday, ecb = (
            max(self._routes(source, base, quote, at), key=lambda rate: rate.observed, default=None)
            for source in (FxSource.INTRADAY, FxSource.ECB)
        )
        if intraday is None or ecb is None:
            return intraday or ecb
        silent = at - intraday.observed > INTRADAY_SILENCE and ecb.observed > intraday.observed
        return ecb if silent else intraday

    def forget_before(self, instant: int) -> None:
        for series in self.rates.values():
            series.forget_before(instant)

    def _routes(self, source: FxSource, base: str, quote: str, at: int) -> Iterator[Conversion]:
        """The pair itself if it is fresh; otherwise crosses too, each as old as its older leg."""
        if direct := self._leg(source, base, quote, at):
            yield direct
            if at - direct.observed <= INTRADAY_SILENCE:
                return
        for pivot in PIVOTS:
            first, second = self._leg(source, base, pivot, at), self._leg(source, pivot, quote, at)
            if first and second:
                observed = min(first.observed, second.observed)
                yield Conversion(first.rate * second.rate, source, observed)

    def _leg(self, source: FxSource, base: str, quote: str, at: int) -> Conversion | None:
        direct, inverse = (
            series.at(at) if (series := self.rates.get(_key(source, *pair))) else None
            for pair in ((base, quote), (quote, base))
        )
        if direct and not (inverse and inverse[0] > direct[0]):
            return Conversion(direct[1], source, direct[0])
        return Conversion(ONE / inverse[1], source, inverse[0]) if inverse else None


def _key(source: FxSource, base: str, quote: str) -> str:
    return f"{source} {base} {quote}"
