"""Summing CSV files of trades a block at a time, so that memory does not grow with them.

NumPy reads the plain blocks. A block with anything else in it, such as a quoted or a blank cell,
goes to the general reader by itself, so one odd row slows only its own block.
"""

import codecs
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import combinations, groupby
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from truemark.assets import asset_id
from truemark.backtesting.columnar.cells import (
    LINE_BYTES,
    Cells,
    Integers,
    NotPlainError,
    Words,
    split_block,
)
from truemark.backtesting.columnar.groups import numbered, ranked
from truemark.backtesting.columnar.sums import (
    MarketKey,
    Sums,
    TradeColumns,
    UnsuitedError,
    cells_of,
    checking_limits,
)
from truemark.backtesting.columnar.times import epoch_seconds
from truemark.backtesting.columnar.trade_ids import BUCKETS, IdHashes, plain_ids, without_copies
from truemark.backtesting.columnar.workers import forked_map
from truemark.engine.instants import DAY, SECOND
from truemark.errors import InputError
from truemark.readers.files import REPEATED, InputFile, Skipped, find_files, grouped_notes
from truemark.readers.names import label, symbol
from truemark.readers.options import ReadOptions

BLOCK_BYTES = 2 * 2**20

_MARKET = ("venue", "base", "quote")
_NEEDED = {"time", *_MARKET, "price", "size"}
_HEAP_BYTES = 30 * 2**20
_NO_HASHES = np.empty(0, np.uint64)


@dataclass(frozen=True)
class _Header:
    """The first line of a file of trades."""

    line: bytes
    # The position of each column that is read, from left to right.
    positions: dict[str, int]
    width: int
    notes: list[str]


@dataclass
class _File:
    """A file of trades, and what its blocks have shown so far."""

    path: Path
    header: _Header
    quote_notes: set[str] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)
    markets: set[MarketKey] = field(default_factory=set)
    first_second: int = sys.maxsize
    last_second: int = 0

    def add(self, block: "_BlockResult") -> None:
        self.quote_notes |= block.quote_notes
        self.left_out += block.left_out
        if block.sums:
            self.markets.update(block.sums.markets)
            self.first_second = min(self.first_second, block.seconds[0])
            self.last_second = max(self.last_second, block.seconds[-1])

    def overlaps(self, other: "_File") -> bool:
        meet = self.first_second <= other.last_second and other.first_second <= self.last_second
        return meet and not self.markets.isdisjoint(other.markets)

    def report(self) -> tuple[str, list[str], dict[str, int]]:
        """For `grouped_notes`, in the general reader's order: it counts repeated trades last."""
        left_out = dict(sorted(self.left_out.items(), key=lambda item: item[0] == REPEATED))
        return str(self.path), [*self.header.notes, *sorted(self.quote_notes)], left_out


@dataclass(frozen=True)
class _BlockResult:
    """What one block of a file holds."""

    # None if every row was left out.
    sums: Sums | None
    seconds: range
    quote_notes: set[str]
    left_out: Counter[str]
    # In rising order.
    id_hashes: Words


class CsvTrades:
    """The trades in some CSV files. Raises UnsuitedError wherever the files must be read whole."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        if options.decimal_mark == "comma":
            raise UnsuitedError("the decimal mark is a comma; write numbers with a point")
        if sys.byteorder != "little":
            raise UnsuitedError("this computer is big-endian")
        self._options = options
        self._files: list[_File] = []
        self._skipped: list[Skipped] = []
        for found in find_files(paths):
            if isinstance(found, InputError):
                raise UnsuitedError(str(found))
            if isinstance(found, Skipped):
                self._skipped.append(found)
            else:
                self._files.append(_File(found, _read_header(found)))

    def sums(
        self, every: int, progress: Callable[[float], None], *, fork: bool
    ) -> Generator[Sums, None, None]:
        """Each block's sums, in the files' order. They are only valid if the iteration ends."""
        blocks = [(file, block) for file in self._files for block in _find_blocks(file)]
        work = partial(_sum_if_plain, every=every, options=self._options)
        _keep_heap()
        with ExitStack() as stack:
            results = stack.enter_context(forked_map(work, blocks)) if fork else map(work, blocks)
            ids = IdHashes([stack.enter_context(TemporaryFile()) for _ in range(BUCKETS)])
            for done, ((file, block), plain) in enumerate(zip(blocks, results, strict=True), 1):
                result = plain or _sum_by_general_reader(file, block, every, self._options)
                file.add(result)
                ids.add(result.id_hashes)
                if result.sums:
                    yield result.sums
                progress(done / len(blocks))
            if not ids.are_distinct():
                raise UnsuitedError(
                    "a trade's id comes again far from its first row; "
                    "remove the copies, or put the trades in one file in time order"
                )
        # Only the general reader can tell whether such files hold the same trades.
        for one, other in combinations(self._files, 2):
            if one.overlaps(other):
                raise UnsuitedError(
                    f"{one.path} and {other.path} cover one market at the same time; "
                    "cut any overlap from one, or join them in one file"
                )

    def notes(self) -> list[str]:
        """What the general reader would note, once all the sums have been taken."""
        return grouped_notes((file.report() for file in self._files), self._skipped)


def _read_header(path: Path) -> _Header:
    line = b""
    # What is read from a pipe would be lost to the general reader.
    if path.is_file():
        with path.open("rb") as file:
            line = file.readline(LINE_BYTES)
    text = (
        line.removeprefix(codecs.BOM_UTF8).removesuffix(b"\n").removesuffix(b"\r").decode("latin-1")
    )
    if not (line.endswith(b"\n") and text.isascii() and text.isprintable()):
        raise UnsuitedError(f"{path} is not a plain CSV file; unpack it, or convert it to CSV")
    names = text.split(",")
    if sorted(names) in (sorted(_NEEDED), sorted({*_NEEDED, "id"})):
        return _Header(line, {name: at for at, name in enumerate(names)}, len(names), [])

    # The layouts import Polars, which is slow, so the usual header above does without them.
    from truemark.readers.header import find_header
    from truemark.readers.layouts.trades import TRADES

    with suppress(InputError):
        header = find_header("", [(1, [name.strip() for name in names])])
        if (
            header is not None
            and header.layout is TRADES
            and header.positions.keys() - {"id"} == _NEEDED
            and header.named_width == header.width
            and '"' not in text
        ):
            return _Header(line, header.positions, header.width, header.notes)
    raise UnsuitedError(
        f"{path} does not start with the header time,venue,base,quote,price,size; "
        "give only files of trades, with those columns"
    )


def _find_blocks(file: _File) -> Iterator[range]:
    """Ranges of whole lines. Neighbours with one time stay together, so copies meet originals."""
    at, start, size = file.header.positions["time"], len(file.header.line), file.path.stat().st_size
    if start == size:
        raise UnsuitedError(f"{file.path} has no rows; leave it out")

    def time_of(line: bytes) -> list[bytes]:
        return line.split(b",")[at : at + 1]

    with file.path.open("rb") as text:
        while start < size:
            text.seek(start + BLOCK_BYTES)
            text.readline()
            time = time_of(text.readline())
            while (line := text.readline()) and (time_of(line) == time or line.isspace()):
                pass
            stop = min(text.tell() - len(line), size)
            yield range(start, stop)
            start = stop


def _keep_heap() -> None:
    """Have glibc keep its heap between blocks. Asking the system anew takes a third of the time.

    It does so once it has freed a piece of this size. The second piece then comes from that heap,
    so NumPy's request for huge pages applies to all later arrays.
    """
    for _ in range(2):
        np.empty(_HEAP_BYTES, np.uint8)


def _sum_if_plain(
    task: tuple[_File, range], every: int, options: ReadOptions
) -> _BlockResult | None:
    try:
        return _sum_plain(*task, every, options)
    except NotPlainError:
        return None


def _sum_plain(file: _File, block: range, every: int, options: ReadOptions) -> _BlockResult:
    lines, cells, market_cells = _split(file, block)
    seconds, keys = epoch_seconds(cells["time"]), [each.words() for each in market_cells]
    numbers, examples = numbered(keys)
    order = tuple(name for name in file.header.positions if name in _MARKET)
    written = [_read_names(text, order) for text in _texts(keys, examples)]
    groups, windows, numbers = ranked(seconds // (every // SECOND), numbers)
    # A symbol changes its meaning only at midnight, which no window spans.
    places, days, numbers = ranked(windows // (DAY // every), numbers)
    markets, at_par = [], options.at_par
    for number, day in zip(numbers.tolist(), days.tolist(), strict=True):
        venue, base, quote = written[number]
        asset = asset_id(base, day * DAY, venue)
        markets.append(MarketKey(asset, venue, "USD" if quote in at_par else quote))
    trades = TradeColumns(markets, windows, places, groups, seconds, cells["price"], cells["size"])

    notes = {note for _, _, quote in written if (note := options.note_on(quote))}
    if (ids := cells.get("id")) is None:
        return _BlockResult(trades.sums(), trades.span(), notes, Counter(), _NO_HASHES)
    is_kept, hashes = without_copies(lines, trades.id_hashes(plain_ids(ids)), ids.lengths > 0)
    left_out = Counter({REPEATED: int(np.count_nonzero(~is_kept))})
    return _BlockResult(trades.sums(is_kept), trades.span(), notes, left_out, hashes)


def _split(file: _File, block: range) -> tuple[Cells, dict[str, Cells], list[Cells]]:
    """The whole lines, the columns by name but for the market's, and the market's columns."""
    positions, width = file.header.positions, file.header.width
    single = {name: range(at, at + 1) for name, at in positions.items() if name not in _MARKET}
    runs = _runs([at for name, at in positions.items() if name in _MARKET])
    lines, *columns = split_block(file.path, block, width, [range(width), *single.values(), *runs])
    return lines, dict(zip(single, columns, strict=False)), columns[len(single) :]


def _runs(positions: list[int]) -> list[range]:
    """Neighbouring columns are read as one, which is quicker."""
    runs = [list(run) for _, run in groupby(positions, lambda at: at - positions.index(at))]
    return [range(run[0], run[-1] + 1) for run in runs]


def _texts(keys: list[Words], rows: Integers) -> Iterator[str]:
    """The text of these rows' keys, with commas between them."""
    for words in zip(*(key.take(rows, 0) for key in keys), strict=True):
        yield b",".join(each.tobytes().rstrip(b"\0") for each in words).decode()


@lru_cache(maxsize=2**15)
def _read_names(text: str, order: tuple[str, ...]) -> tuple[str, str, str]:
    """A market's venue, base symbol and quote, by the general reader's rules."""
    cells = dict(zip(order, text.split(","), strict=True))
    try:
        return label(cells["venue"]), symbol(cells["base"]), symbol(cells["quote"])
    except ValueError:
        raise NotPlainError("expected plain names") from None


def _sum_by_general_reader(
    file: _File, block: range, every: int, options: ReadOptions
) -> _BlockResult:
    from truemark.readers.reader import read_bytes

    with file.path.open("rb") as text:
        text.seek(block.start)
        data = file.header.line + text.read(len(block))
    try:
        # Any other encoding would have to hold for the whole file.
        data.decode()
        dataset = read_bytes(InputFile(str(file.path), data), options)
    except UnicodeDecodeError:
        raise UnsuitedError(f"{file.path} is not UTF-8 text; save it as that") from None
    except InputError:
        # Reading the whole file either settles the doubt, or gives the error with its true line.
        raise UnsuitedError(
            f"part of {file.path} cannot be read without the rest; "
            "write times as 2021-03-04T15:00:00Z, numbers as 1234.5, and each row on one line"
        ) from None

    (report,) = dataset.files
    notes = set(report.notes) - set(file.header.notes)
    # Other notes tell of choices that hold for a whole file, such as that of the decimal mark.
    if others := sorted(note for note in notes if note != options.note_on(note.split()[0])):
        raise UnsuitedError(
            f"{file.path} needs interpreting ({others[0]}); "
            "write times as 2021-03-04T15:00:00Z, and numbers as 1234.5"
        )
    if dataset.trades.is_empty():
        return _BlockResult(None, range(0), notes, Counter(report.left_out), _NO_HASHES)
    with checking_limits():
        trades, ids = TradeColumns.of_frame(dataset.trades, every), cells_of(dataset.trades["id"])
        hashes = np.sort(trades.id_hashes(ids.words())[ids.lengths > 0])
        return _BlockResult(trades.sums(), trades.span(), notes, Counter(report.left_out), hashes)
