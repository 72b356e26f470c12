"""A file of market data, with or without one of tags and one of the ECB's rates."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from truemark.formats.account import FileReport, Kind, notes_on
from truemark.formats.declining import DeclinedError, provided
from truemark.formats.options import ReadOptions
from truemark.formats.paths import Skipped, find_files
from truemark.formats.plain.ecb import EcbRates, is_ecb
from truemark.formats.plain.market import Market, is_market
from truemark.formats.plain.tags import is_tags, read_tags
from truemark.formats.plain.text import opened
from truemark.formats.source import Outline, Slicing, tag_order
from truemark.formats.spelled import Spelled, fx_batch, market_batch

_KINDS = {Kind.MARKET: is_market, Kind.TAGS: is_tags, Kind.FX: is_ecb}


class PlainDataset:
    """A source of a log. Raises DeclinedError."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        provided(options == ReadOptions(), "no options")
        found = list(find_files(paths))
        # All headers come first, so that other data is declined at once.
        files: dict[Kind, tuple[Path, list[str], Iterator[bytes]]] = {}
        for path in (each for each in found if not isinstance(each, Skipped)):
            if not isinstance(path, Path):
                raise DeclinedError("needs paths that exist")
            names, blocks = opened(path)
            kinds = [kind for kind, fits in _KINDS.items() if fits(names) and kind not in files]
            provided(kinds, "at most one file each of market data, tags and the ECB's rates")
            files[kinds[0]] = path, names, blocks
        provided(Kind.MARKET in files, "market data")
        self._rates, tags, reports = None, None, []
        for kind, (path, names, blocks) in files.items():
            if kind is Kind.MARKET:
                self._market = Market(names, blocks)
                layout, rows, span = "Truemark", self._market.rows, self._market.span()
            elif kind is Kind.FX:
                self._rates = EcbRates(names, blocks)
                layout, rows, span = "ECB", self._rates.rows, self._rates.span()
            else:
                tags = sorted(read_tags(blocks), key=tag_order)
                layout, rows, span = "Truemark", len(tags), None
            reports.append(FileReport(str(path), layout, kind, rows, span, {}, ()))
        self.outline = Outline(
            reports,
            notes_on(reports, [each for each in found if isinstance(each, Skipped)]),
            tags,
            directives=[],
            span=self._market.span(),
            priced=self._market.priced(),
            markets={Kind.TRADES: [], Kind.QUOTES: []},
        )

    def sliced(self, slicing: Slicing) -> Iterator[Spelled | int]:
        """A slice is one batch of each kind, whatever its size: these are not for the bus."""
        needs = slicing.needs
        for after, until in slicing.spans(self._market.cuts(slicing.step_rows)):
            if self._rates and (pairs := list(self._rates.pairs(after, until, needs.currencies))):
                yield partial(fx_batch, pairs)
            if series := list(self._market.series(after, until, needs.supplies_at)):
                yield partial(market_batch, series)
            yield until
