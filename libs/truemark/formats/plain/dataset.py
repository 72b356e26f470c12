"""A file of market data, with or without one of tags and one of the ECB's rates."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from truemark.errors import InputError
from truemark.forking import forked
from truemark.formats.account import FileReport, Kind, notes_on
from truemark.formats.declining import DeclinedError, provided
from truemark.formats.options import ReadOptions
from truemark.formats.paths import Skipped, find_files
from truemark.formats.plain.ecb import EcbRates, is_ecb
from truemark.formats.plain.market import Market, is_market
from truemark.formats.plain.tags import is_tags, read_tags
from truemark.formats.plain.text import Text, opened
from truemark.formats.source import Outline, Slicing, tag_order
from truemark.formats.spelled import Spelled, fx_batch, market_batch

_KINDS = {Kind.MARKET: is_market, Kind.TAGS: is_tags, Kind.FX: is_ecb}


class PlainDataset:
    """A source of a log. Raises DeclinedError."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        provided(options == ReadOptions(), "no options")
        found = list(find_files(paths))
        files = _by_kind([each for each in found if not isinstance(each, Skipped)])
        # The rates are read beside the market data.
        with forked(lambda: [EcbRates(files[Kind.FX]) if Kind.FX in files else None]) as rates:
            self._market = market = Market(files[Kind.MARKET])
            self._rates = next(rates)
        tags = sorted(read_tags(files[Kind.TAGS]), key=tag_order) if Kind.TAGS in files else None
        facts: dict[Kind, tuple[str, int, tuple[int, int] | None]] = {
            Kind.MARKET: ("Truemark", market.rows, market.span()),
            Kind.TAGS: ("Truemark", len(tags or ()), None),
        }
        if self._rates:
            facts[Kind.FX] = "ECB", self._rates.rows, self._rates.span()
        reports = []
        for kind, text in files.items():
            layout, rows, span = facts[kind]
            reports.append(FileReport(str(text.path), layout, kind, rows, span, {}, ()))
        self.outline = Outline(
            reports,
            notes_on(reports, [each for each in found if isinstance(each, Skipped)]),
            tags,
            directives=[],
            span=market.span(),
            priced=market.priced(),
            markets={Kind.TRADES: [], Kind.QUOTES: []},
        )

    def sliced(self, slicing: Slicing) -> Iterator[Spelled | int]:
        """A slice is one batch of each kind, whatever its size: these are not for the bus."""
        needs = slicing.needs
        for after, until in slicing.spans(self._market.cuts(slicing.step_rows)):
            if self._rates and (pairs := list(self._rates.pairs(after, until, needs.currencies))):
                yield partial(fx_batch, pairs)
            if series := list(self._market.series(after, until, needs)):
                yield partial(market_batch, series)
            yield until


def _by_kind(paths: Sequence[Path | InputError]) -> dict[Kind, Text]:
    """Only headers are read, so that other data is declined at once."""
    files: dict[Kind, Text] = {}
    for path in paths:
        if isinstance(path, InputError):
            raise DeclinedError("needs paths that exist")
        text = opened(path)
        kinds = [kind for kind, fits in _KINDS.items() if fits(text.names) and kind not in files]
        provided(kinds, "at most one file each of market data, tags and the ECB's rates")
        files[kinds[0]] = text
    provided(Kind.MARKET in files, "market data")
    return files
