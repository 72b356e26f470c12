"""Working out a restatement from checkpoints. Oversight does it first, and an audit again."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from msgspec.structs import replace
from sqlalchemy import Connection

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch
from truemark.audit.memory import AuditMemory
from truemark.engine.correction_reach import starting_point
from truemark.engine.log import Entry, OutcomePiece, Restatement
from truemark.engine.paired_runs import RecordedPricesError
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.restating import Recomputation
from truemark.engine.stage import Owns
from truemark.proposals import LoggedDecisions
from truemark.record.checkpoints import checkpoint_before, checkpoints_in, last_checkpoint
from truemark.record.tables import checkpoints
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import CheckFailedError

# Takes the position that has been reached. It may raise, to stop the work.
Reached = Callable[[int], None]


def decisions_at(
    log: LogSearch, checkpoint: Checkpoint | None, reached: Reached = lambda _: None
) -> LoggedDecisions:
    """All that was decided up to the end of the log, read on from a checkpoint."""
    decided = AuditMemory.at(CheckpointFiles(log.store), checkpoint).decided
    for position, entry in log.entries(decided.progress.position, kinds=LoggedDecisions.KINDS):
        reached(position)
        decided.read(position, entry)
    return decided


def restatement_at(log: LogSearch, position: int) -> Restatement:
    """With its whole outcome, which `LoggedDecisions` does not keep."""
    ((_, entry),) = log.entries(position - 1, position)
    assert isinstance(entry.body, Restatement)
    missing, pieces = {*entry.body.pieces}, dict[str, bytes]()
    earlier = (each.body for _, each in log.back(position - 1, ("restate",)))
    while missing:
        if (body := next(earlier, None)) is None:
            raise CheckFailedError(f"the log lacks a piece of the restatement at {position}")
        if isinstance(body, OutcomePiece) and (digest := body.digest) in missing:
            missing.remove(digest)
            pieces[digest] = body.data
    return entry.body.whole(pieces)


def planned(connection: Connection, draft: Restatement, decided: LoggedDecisions) -> Restatement:
    """The draft, with the checkpoint that it starts from and the last one that it can use."""
    last = last_checkpoint(connection, checkpoints.c.position <= decided.progress.clock_position)
    # Under the first release's rules, the outcome was always worked out from the start.
    if last is None or not draft.engine_version:
        return draft

    def before(clock: int) -> int:
        found = checkpoint_before(connection, min(clock, last.clock + 1))
        return found.position if found else 0

    earlier = [(position, each) for position, _, each in decided.restatements]
    start = starting_point(draft, earlier, decided.logged_at, before)
    return replace(draft, start=start, priced_until=last.position)


def checkpoints_of(connection: Connection, draft: Restatement) -> list[Checkpoint | None]:
    """From its start to its last. None is the start of the log."""
    wanted = checkpoints.c.position.between(draft.start, draft.priced_until)
    found = [each.checkpoint for each in checkpoints_in(connection, wanted)]
    positions = [0, *(each.position for each in found)]
    if not {draft.start, draft.priced_until} <= {*positions} or draft.start > draft.priced_until:
        raise CheckFailedError("a restatement names a checkpoint that the record lacks")
    return [*found] if draft.start else [None, *found]


def recomputed(
    log: LogSearch,
    draft: Restatement,
    decided: LoggedDecisions,
    path: Sequence[Checkpoint | None],
    reached: Reached = lambda _: None,
) -> Recomputation:
    """Up to the draft's `priced_until`. Where recorded prices do not serve, that is its start."""
    try:
        return _through(log, draft, decided, path, reached)
    except RecordedPricesError:
        return _through(log, replace(draft, priced_until=draft.start), decided, path[:1], reached)


def check_restatement(
    connection: Connection, log: LogSearch, position: int, before: LoggedDecisions
) -> None:
    """The services take a restatement's outcome at its word, so it is worked out again here."""
    found = restatement_at(log, position)
    name = f"the restatement at log position {position}"
    if found.start > planned(connection, found, before).start * bool(found.engine_version):
        raise CheckFailedError(f"{name} starts from a checkpoint after what it corrects")
    work = recomputed(log, found, before, checkpoints_of(connection, found))
    for each in log.entries(work.draft.priced_until, found.as_of):
        work.read(*each)
    if unpacked(work.restatement().outcome) != unpacked(found.outcome):
        raise CheckFailedError(f"{name} is not what its corrections give")


def _through(
    log: LogSearch,
    draft: Restatement,
    decided: LoggedDecisions,
    path: Sequence[Checkpoint | None],
    reached: Reached,
) -> Recomputation:
    files = CheckpointFiles(log.store)
    earlier = [restatement_at(log, at) for at, _, _ in decided.restatements if at > draft.start]
    compositions = AuditMemory.at(files, path[0]).published.compositions.values()
    work = Recomputation(draft, earlier, files.engine(path[0]), compositions)

    def raw(after: int, until: int, wants: Owns | None) -> Iterator[tuple[int, Entry]]:
        for position, entry in log.entries(after, until, wants=wants):
            reached(position)
            yield position, entry

    for first, last in pairwise(path):
        assert last is not None
        stretch = partial(raw, first.position if first else 0, last.position)
        work.read_stretch(partial(files.engine, first), files.prices(last), stretch)
        reached(last.position)
    if path[-1] is not None:
        work.leave_checkpoints(files.engine(path[-1]))
    return work
