"""The subscribers' folder. An edition appears whole, by one rename, and is never touched again."""

import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from truemark.archive.store import sync
from truemark.outputs import replacing
from truemark_publication.files.editions import DailyFile, Edition

_NOTICE = """\
These files are for subscribers only. Some name members and weights that are not public yet, so
do not serve this folder to the public. The web site offers each file once it is disclosed.
"""
# A younger draft may be another replica's work in hand.
_ABANDONED_SECONDS = 3600


class SubscriberFolder:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._drafts = root / ".drafts"

    def prepare(self) -> None:
        self._drafts.mkdir(parents=True, exist_ok=True)
        for draft in self._drafts.iterdir():
            with suppress(FileNotFoundError):
                if draft.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    shutil.rmtree(draft, ignore_errors=True)
        if not (notice := self._root / "README.txt").exists():
            with replacing(notice) as file:
                file.write(_NOTICE)

    def has(self, edition: Edition) -> bool:
        return self._place(edition).is_dir()

    def add(self, edition: Edition, files: Iterable[DailyFile]) -> bool:
        """False if it is there already, as when another replica was first."""
        place, draft = self._place(edition), self._drafts / uuid4().hex
        draft.mkdir()
        try:
            for each in files:
                (draft / each.name).write_bytes(each.content)
            for path in (*draft.iterdir(), draft):
                sync(path)
            place.parent.mkdir(parents=True, exist_ok=True)
            # A folder that has files in it cannot be renamed over.
            draft.rename(place)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if not self.has(edition):
                raise
            return False
        return True

    def _place(self, edition: Edition) -> Path:
        day = self._root / edition.ticker / edition.day.isoformat()
        return day / f"{edition.kind}-r{edition.revision}"
