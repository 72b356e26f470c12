"""From the paths that a user gives to the data files under them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from truemark.errors import InputError

_OTHER_SUFFIXES = {
    *(".md", ".rst", ".pdf", ".doc", ".docx", ".html", ".png", ".jpg", ".jpeg", ".svg", ".py"),
    *(".ipynb", ".sh", ".toml", ".yaml", ".yml", ".ini", ".log", ".checksum", ".sha256", ".md5"),
}
_OTHER_STEMS = {"readme", "license", "licence", "notice", "copying", "changelog", "makefile"}
_SYSTEM_NAMES = {"thumbs.db", "__macosx", "_success"}


@dataclass(frozen=True)
class Skipped:
    """Something that was passed over, which the user should hear of."""

    name: str
    reason: str


def why_not_data(path: PurePath) -> str | None:
    """Why a file inside a folder or an archive is passed over, if it is."""
    parts = [part.lower() for part in path.parts if part != ".."]
    if any(part.startswith((".", "~$")) or part in _SYSTEM_NAMES for part in parts):
        return "skipped as hidden"
    if path.suffix.lower() in _OTHER_SUFFIXES or path.stem.lower() in _OTHER_STEMS:
        return "skipped as not data"
    return None


def find_files(paths: Sequence[Path]) -> Iterator[Path | Skipped | InputError]:
    """Each file once, however many paths or links lead to it, in the order of the paths' names."""
    seen: set[Path] = set()
    for path in sorted(paths):
        yield from _walk(path, seen)


def _walk(path: Path, seen: set[Path]) -> Iterator[Path | Skipped | InputError]:
    try:
        # A pipe, such as /dev/stdin, exists but has no real path.
        path.stat()
        real = path.resolve()
        children = sorted(path.iterdir()) if path.is_dir() else None
    except OSError as error:
        yield unreadable(path, error)
        return
    if real in seen:
        return
    seen.add(real)
    if children is None:
        yield path
    elif not children:
        yield Skipped(str(path), "the folder is empty")
    for child in children or ():
        reason = why_not_data(PurePath(child.name))
        if reason is None and child.exists() and not (child.is_file() or child.is_dir()):
            reason = "skipped as not a regular file"
        if reason:
            yield Skipped(str(child), reason)
        else:
            yield from _walk(child, seen)


def unreadable(path: Path, error: OSError) -> InputError:
    cause = (error.strerror or "cannot be read").lower()
    return InputError(f"{path}: {cause}; check the path and its permissions")
