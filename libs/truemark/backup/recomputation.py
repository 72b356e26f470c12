"""The part of an export from which its period is recomputed: a piece of the record and the archive.

It has nothing of staff, cases or notices. The export's plain files show what may be shown of those.
"""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import ColumnElement, Connection, Table, select, true, update

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.audit.restatements import decisions_at
from truemark.audit.stretch import StretchAudit
from truemark.audit.whole_record import AuditReport, as_failed_check, check_signatures
from truemark.backup.backups import copy_log
from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.record import tables
from truemark.record.checkpoints import checkpoint_before, checkpoints_in
from truemark.record.database import Database
from truemark.record.head import head_in, latest_rulebooks, record_keys
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import CheckFailedError

FOLDER = "recomputation"

_RECORD, _ARCHIVE = "record.db", "archive"
_ROWS_AT_A_TIME = 2000


def last_clock(connection: Connection, archive: Archive, period: range) -> tuple[int, int]:
    """The position and time of the clock entry that completes a period, as far as it is there."""
    log = LogSearch(archive, archive.end().position)
    grace = max((each.price.grace for each in latest_rulebooks(connection).values()), default=0)
    completing = log.reaching(period.stop - 1 + grace) or log.last
    return log.clock_at(min(completing, head_in(connection).position))


def write_recomputation(
    folder: Path, connection: Connection, archive: Archive, period: range, end: tuple[int, int]
) -> None:
    """`end` is from `last_clock`."""
    position, clock = end
    start = checkpoint_before(connection, min(period.start + 1, clock))
    after = start.position if start else 0
    # A restatement is worked out again from the checkpoint that it started from.
    made = decisions_at(LogSearch(archive, position), start).restatements
    first = min([after, *(each.start for at, _, each in made if at > after)])

    store, source = FolderStore(folder / _ARCHIVE), CheckpointFiles(archive.store)
    before = max(first - 1, 0)
    messages = islice(archive.messages(before), position - before)
    copy_log(messages, Archive(store), archive.end_at(before))
    for each in checkpoints_in(connection, tables.checkpoints.c.position.between(first, position)):
        source.copy(each.checkpoint, store)

    record = Database(f"sqlite:///{folder / _RECORD}")
    record.migrate()
    with record.writing() as target:
        for table, wanted in _rows(connection, start, period, position, clock):
            query = select(table).where(wanted)
            rows = connection.execute(query.execution_options(yield_per=_ROWS_AT_A_TIME))
            for page in rows.mappings().partitions():
                target.execute(table.insert(), list(map(dict, page)))
        target.execute(update(tables.origin).values(position=position, clock=clock))
    record.engine.dispose()


@contextmanager
def record_of(folder: Path) -> Iterator[Connection]:
    """A copy, since opening the export's own file would change it."""
    with TemporaryDirectory() as scratch:
        shutil.copyfile(folder / _RECORD, Path(scratch) / _RECORD)
        record = Database(f"sqlite:///{Path(scratch) / _RECORD}")
        try:
            record.read_as_migrated()
            with as_failed_check(), record.reading() as connection:
                yield connection
        finally:
            record.engine.dispose()


def recompute(
    folder: Path, connection: Connection, period: range, progress: Callable[[float], None]
) -> AuditReport:
    """Raises CheckFailedError. `connection` is from `record_of`."""
    head, archive = head_in(connection), Archive(FolderStore(folder / _ARCHIVE))
    signed = checkpoints_in(connection)
    check_signatures(connection, signed, None)
    start = checkpoint_before(connection, min(period.start + 1, head.clock))
    after = start.position if start else 0
    passed = [each.checkpoint for each in signed if each.checkpoint.position > after]
    stretch = StretchAudit(connection, archive, None, start, keeps_prices=False)
    before, coming = Counter(stretch.memory.counts), {each.position: each for each in passed}
    for message in stretch.archived():
        stretch.read(message)
        progress((message.position - after) / (head.position - after))
        if (reached := coming.get(message.position)) and (reached.archive, reached.indices) != (
            stretch.end.chain.hex(),
            stretch.comparison.heads(),
        ):
            raise CheckFailedError(f"the export does not lead to checkpoint {reached.number}")
    if stretch.end.position != head.position:
        raise CheckFailedError(f"its archive ends before {rfc3339(head.clock)}")
    stretch.check_restatements(LogSearch(archive, head.position))
    later = stretch.comparison.check_later(period)
    if not (counts := Counter(stretch.memory.counts) - before)[tables.levels.name]:
        raise InputError("no level can be audited: the export has none")
    notes = (
        [f"levels published later, which were checked by signature only: {later:,}"]
        if later
        else []
    )
    first_key = record_keys(connection)[0].public_key
    return AuditReport(
        head.position - after, counts, head.clock, first_key, notes, 0, start, passed
    )


def _rows(
    connection: Connection, start: Checkpoint | None, period: range, position: int, clock: int
) -> Iterator[tuple[Table, ColumnElement[bool]]]:
    yield from ((table, true()) for table in (tables.origin, tables.signing_keys, tables.rulebooks))
    yield tables.checkpoints, tables.checkpoints.c.position <= position
    for table in (tables.compositions, tables.reviews, tables.pro_formas):
        yield table, table.c.time <= clock
    levels, heads = (
        tables.levels,
        {each.name: each.count for each in start.indices} if start else {},
    )
    for ticker in latest_rulebooks(connection):
        own = levels.c.ticker == ticker
        beyond = select(levels.c.sequence).where(own, levels.c.time > clock, levels.c.revision == 0)
        stop = connection.scalar(beyond.order_by(levels.c.time).limit(1)) or 2**62
        is_recomputed = levels.c.sequence.between(heads.get(ticker, 0) + 1, stop - 1)
        yield levels, own & is_recomputed
        yield levels, own & ~is_recomputed & levels.c.time.between(period.start, period.stop - 1)
