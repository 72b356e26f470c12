"""Copying the files of the checkpoints that the record has, and a backup lacks."""

from msgspec import Struct
from sqlalchemy import Connection, select

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.store import ArchiveStore
from truemark.errors import InputError
from truemark.record.checkpoints import checkpoints_in
from truemark.record.tables import checkpoints
from truemark.signing.signed_level import CheckFailedError


class CopiedCheckpoints(Struct, frozen=True):
    """The last checkpoint that was copied, and the number of the last one that was signed."""

    number: int = 0
    position: int = 0
    document: str = ""
    signed: int = 0


def changed_checkpoint(record: Connection, copied: CopiedCheckpoints) -> str:
    """The name of the last one copied, if the record has lost or changed it. Otherwise blank."""
    found = record.scalar(select(checkpoints.c.document).filter_by(number=copied.number))
    return "" if (found or "") == copied.document else f"checkpoint {copied.number}"


def copy_checkpoints(
    record: Connection, source: ArchiveStore, target: ArchiveStore, before: CopiedCheckpoints
) -> CopiedCheckpoints:
    """It goes by the record, as an audit fails on a signed one that only the archive has."""
    try:
        found = checkpoints_in(record, checkpoints.c.number > before.signed)
    except CheckFailedError as error:
        raise InputError(f"{error}; run `truemark audit`") from None
    if not found:
        return before
    signed = before.signed
    for each in found:
        if each.checkpoint.number > before.number:
            CheckpointFiles(source).copy(each.checkpoint, target)
            if watched := CheckpointFiles(source).surveillance(each.checkpoint):
                CheckpointFiles(target).write_surveillance(each.checkpoint, watched)
        # They are signed in order. The source may not have this file yet.
        if each.signature and each.checkpoint.number == signed + 1:
            CheckpointFiles(target).write_signed(each)
            signed += 1
    last = found[-1].checkpoint
    return CopiedCheckpoints(last.number, last.position, last.text, signed)
