"""A folder of files with a manifest of their checksums, written whole or not at all."""

import json
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import file_digest, sha256
from pathlib import Path
from tempfile import mkdtemp

import msgspec
from msgspec import Struct

from truemark.archive.store import sync
from truemark.engine.instants import SECOND, floor_to, rfc3339
from truemark.errors import InputError
from truemark.signing.canonical_json import Json, canonical
from truemark.signing.keys import SigningKey, is_signed
from truemark.signing.signed_level import CheckFailedError

MANIFEST = "manifest.json"

# Looking is enough to leave these: a file manager's hidden files, and those that SQLite puts
# beside a database even to read it. Nothing here reads them.
_LEFT_BY_READERS = (".*", "*.db-wal", "*.db-shm")


class _Listed(Struct):
    name: str
    bytes: int
    sha256: str


class _Manifest(Struct):
    truemark: str
    format: int
    files: list[_Listed]


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A draft that only its owner can read, which takes the path's place if all goes well."""
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} is there already; name a new or an empty folder")
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(mkdtemp(prefix=f".{target.name}.", dir=target.parent))
        try:
            yield draft
            for each in (*draft.rglob("*"), draft):
                sync(each)
            draft.replace(target)
            sync(target.parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def write_manifest(
    folder: Path, kind: str, facts: Mapping[str, object], key: SigningKey | None = None
) -> None:
    made = rfc3339(floor_to(time.time_ns(), SECOND))
    content = {"truemark": kind, "format": 1, "made": made, **facts, "files": _listing(folder)}
    plain = msgspec.to_builtins(content)
    if key is not None:
        plain["signature"] = {"public_key": key.public_key, "signature": key.sign(_message(plain))}
    write_json(folder / MANIFEST, plain)


def signed_facts(folder: Path) -> tuple[Json, str]:
    """What a manifest says, and the key that signed it. Raises CheckFailedError."""
    content = json.loads((folder / MANIFEST).read_bytes())
    if (seal := content.pop("signature", None)) is None:
        raise CheckFailedError(f"{folder / MANIFEST} is not signed")
    with suppress(KeyError, TypeError, ValueError):
        if is_signed(seal["public_key"], seal["signature"], _message(content)):
            return content, seal["public_key"]
    raise CheckFailedError(f"{folder / MANIFEST} is not as it was signed")


def _message(content: Json) -> bytes:
    return f"truemark manifest {sha256(canonical(content)).hexdigest()}".encode()


def check_manifest(folder: Path, kind: str, apart: str = "") -> list[str]:
    """The names in the manifest. Raises InputError unless the folder holds just those files.

    The subfolder `apart` is not looked at.
    """
    manifest = read_manifest(folder, kind)
    try:
        found = {each.name: each for each in _listing(folder, apart)}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    for listed in manifest.files:
        if found.pop(listed.name, None) != listed:
            raise _changed(folder / listed.name)
    for name in found:
        if not any(map(Path(name).match, _LEFT_BY_READERS)):
            raise InputError(f"{folder / name} is not in the manifest; move it out of {folder}")
    return [listed.name for listed in manifest.files]


def listed_file(folder: Path, kind: str, name: str) -> bytes | None:
    """One file, checked against the manifest. None if that does not list it."""
    for listed in read_manifest(folder, kind).files:
        if listed.name == name:
            with suppress(OSError):
                if sha256(data := (folder / name).read_bytes()).hexdigest() == listed.sha256:
                    return data
            raise _changed(folder / name)
    return None


def manifest_digest(folder: Path) -> str:
    return sha256((folder / MANIFEST).read_bytes()).hexdigest()


def read_manifest(folder: Path, kind: str) -> _Manifest:
    try:
        manifest = msgspec.json.decode((folder / MANIFEST).read_bytes(), type=_Manifest)
    except (OSError, msgspec.DecodeError):
        manifest = None
    if manifest is None or manifest.truemark != kind:
        raise InputError(f"{folder} is not a {kind}: it has no {MANIFEST} of one")
    if manifest.format != 1:
        raise InputError(f"{folder} is from a later release of Truemark")
    return manifest


def _changed(path: Path) -> InputError:
    return InputError(f"{path} is missing, or is not as it was written")


def _listing(folder: Path, apart: str = "") -> list[_Listed]:
    found = []
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and path != folder / MANIFEST and name.parts[0] != apart:
            with path.open("rb") as file:
                digest = file_digest(file, "sha256").hexdigest()
            found.append(_Listed(name.as_posix(), path.stat().st_size, digest))
    return found
