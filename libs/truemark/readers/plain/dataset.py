"""A file of market data, with or without one of tags and one of the ECB's rates."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from truemark.errors import InputError
from truemark.forking import forked
from truemark.readers.declining import DeclinedError, provided
from truemark.readers.file_report import FileKind, FileReport, notes_on
from truemark.readers.options import ReadOptions
from truemark.readers.paths import Skipped, find_files
from truemark.readers.plain.ecb import EcbRates, is_ecb
from truemark.readers.plain.market import Market, is_market
from truemark.readers.plain.tags import is_tags, read_tags
from truemark.readers.plain.text import Text, opened
from truemark.readers.source import Outline, Slicing, tag_order
from truemark.readers.spelled import Spelled, fx_batch, market_batch

_KINDS = {FileKind.MARKET: is_market, FileKind.TAGS: is_tags, FileKind.FX: is_ecb}


class PlainDataset:
    """A source of a log. Raises DeclinedError."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        provided(options == ReadOptions(), "no options")
        found = list(find_files(paths))
        files = _by_kind([each for each in found if not isinstance(each, Skipped)])
        # The rates are read beside the market data.
        with forked(
            lambda: [EcbRates(files[FileKind.FX]) if FileKind.FX in files else None]
        ) as rates:
            self._market = market = Market(files[FileKind.MARKET])
            self._rates = next(rates)
        tags = (
            sorted(read_tags(files[FileKind.TAGS]), key=tag_order)
            if FileKind.TAGS in files
            else None
        )
        facts: dict[FileKind, tuple[str, int, tuple[int, int] | None]] = {
            FileKind.MARKET: ("Truemark", market.rows, market.span()),
            FileKind.TAGS: ("Truemark", len(tags or ()), None),
        }
        if self._rates:
            facts[FileKind.FX] = "ECB", self._rates.rows, self._rates.span()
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
            markets={FileKind.TRADES: [], FileKind.QUOTES: []},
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


def _by_kind(paths: Sequence[Path | InputError]) -> dict[FileKind, Text]:
    """Only headers are read, so that other data is declined at once."""
    files: dict[FileKind, Text] = {}
    for path in paths:
        if isinstance(path, InputError):
            raise DeclinedError("needs paths that exist")
        text = opened(path)
        kinds = [kind for kind, fits in _KINDS.items() if fits(text.names) and kind not in files]
        provided(kinds, "at most one file each of market data, tags and the ECB's rates")
        files[kinds[0]] = text
    provided(FileKind.MARKET in files, "market data")
    return files
