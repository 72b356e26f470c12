"""A backup's parts: the first full copy, and the updates that were added to it.

Each part is a folder with a manifest of its own. It appears whole, and is never changed.
"""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec import Struct

from truemark.backup.checkpoint_copies import CopiedCheckpoints
from truemark.backup.manifest import (
    MANIFEST,
    check_manifest,
    listed_file,
    manifest_digest,
    new_folder,
)
from truemark.backup.record_rows import CopiedRows
from truemark.errors import InputError

_STATE, _UPDATES = "state.json", "updates"


class BackupState(Struct, frozen=True):
    """What a part and all those before it hold, so that the next need not read them."""

    log_id: str = ""
    # The end of the log, and the archive's hash there.
    position: int = 0
    chain: str = ""
    rows: CopiedRows = CopiedRows()
    checkpoints: CopiedCheckpoints = CopiedCheckpoints()
    # The SHA-256 of the manifest of the part before.
    follows: str = ""


@dataclass(frozen=True)
class Part:
    """Number 0 is the full copy, which is the backup's folder itself."""

    backup: Path
    number: int

    @property
    def folder(self) -> Path:
        return self.backup / _UPDATES / f"{self.number:06d}" if self.number else self.backup

    @property
    def kind(self) -> str:
        return "backup update" if self.number else "backup"

    def state(self) -> BackupState | None:
        """None for a backup by the first release."""
        if (data := listed_file(self.folder, self.kind, _STATE)) is None:
            return None
        return msgspec.json.decode(data, type=BackupState)

    def follows(self) -> str:
        return manifest_digest(Part(self.backup, self.number - 1).folder) if self.number else ""

    def checked_files(self) -> list[str]:
        """The names of its files. Raises InputError unless it is as it was written."""
        names = check_manifest(self.folder, self.kind, apart=_UPDATES)
        if (self.state() or BackupState()).follows != self.follows():
            raise InputError(f"{self.folder} is an update of another backup; move it out")
        return names


def parts_of(backup: Path) -> list[Part]:
    found = sorted(path.name for path in backup.glob(f"{_UPDATES}/[!.]*"))
    parts = [Part(backup, number) for number in range(len(found) + 1)]
    for part, name in zip(parts[1:], found, strict=True):
        if part.folder.name != name:
            raise InputError(
                f"{part.folder} is missing, and {name} is there instead. Put it back, or move out "
                f"{name} and all that follow it"
            )
    return parts


@contextmanager
def next_part(backup: Path) -> Iterator[tuple[Part, BackupState, Path]]:
    """The part to write, the state that it goes on from, and a draft that becomes its folder."""
    if not (backup / MANIFEST).exists():
        with new_folder(backup) as draft:
            yield Part(backup, 0), BackupState(), draft
        return
    if Part(backup, 0).state() is None:
        raise InputError(f"{backup} was made by a release that had no updates; name a new folder")
    with _alone_in(backup / _UPDATES):
        last = parts_of(backup)[-1]
        if (state := last.state()) is None:
            raise InputError(f"{last.folder} has no {_STATE}; name a new folder")
        with new_folder((part := Part(backup, last.number + 1)).folder) as draft:
            yield part, state, draft


def write_state(draft: Path, state: BackupState) -> None:
    (draft / _STATE).write_bytes(msgspec.json.encode(state))


@contextmanager
def _alone_in(updates: Path) -> Iterator[None]:
    """Holds the folder's lock, and removes the drafts of updates that were killed."""
    try:
        updates.mkdir(mode=0o700, exist_ok=True)
        with (updates / ".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for draft in updates.glob(".[0-9]*"):
                shutil.rmtree(draft)
            yield
    except BlockingIOError:
        raise InputError(f"another backup is being added to {updates.parent}") from None
    except OSError as error:
        raise InputError(f"{updates}: cannot be written: {error.strerror}") from None
