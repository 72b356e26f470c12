"""Ed25519 keys: the folder of private ones, and the line of endorsements between public ones."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import NamedTemporaryFile

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Struct

from truemark.errors import InputError

_FIRST = "first.pem"


class EndorsedKey(Struct, frozen=True):
    """`endorsement` is a signature by the key before it. A record's first key has none."""

    public_key: str
    endorsement: str = ""


class SigningKey:
    """A private key. Public keys and signatures are written in hex."""

    def __init__(self, private: Ed25519PrivateKey) -> None:
        self._private = private
        self.public_key = private.public_key().public_bytes_raw().hex()

    def sign(self, message: bytes) -> str:
        return self._private.sign(message).hex()

    def endorse(self, public_key: str) -> EndorsedKey:
        return EndorsedKey(public_key, self.sign(_endorsement(public_key)))


class Keyring:
    """A folder of `*.pem` files. A key that is put there later is found when it is needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._keys: dict[str, SigningKey] = {}

    def files(self) -> dict[Path, SigningKey]:
        """Raises InputError for a file that is not a key."""
        return {path: _load(path) for path in self._paths()}

    def find(self, public_key: str) -> SigningKey | None:
        """Never raises, so that a stray file cannot stop publication."""
        if public_key not in self._keys:
            for path in self._paths():
                try:
                    key = _load(path)
                except InputError:
                    continue
                self._keys[key.public_key] = key
        return self._keys.get(public_key)

    def first(self) -> SigningKey:
        """The key for a new record. Replicas that race to make it all end up with the same."""
        if not self._paths():
            self._save(Ed25519PrivateKey.generate(), _FIRST)
        paths = self._paths()
        return _load(self.folder / _FIRST if self.folder / _FIRST in paths else paths[0])

    def new(self) -> SigningKey:
        if not self._paths():
            return self.first()
        private = Ed25519PrivateKey.generate()
        key = SigningKey(private)
        self._save(private, f"{key.public_key[:16]}.pem")
        return key

    def _paths(self) -> list[Path]:
        return sorted(self.folder.glob("[!.]*.pem"))

    def _save(self, private: Ed25519PrivateKey, name: str) -> None:
        text = private.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with NamedTemporaryFile(dir=self.folder, prefix=".") as draft:
                draft.write(text)
                draft.flush()
                os.fsync(draft.fileno())
                # Unlike a rename, a link never replaces what another replica has put there.
                (self.folder / name).hardlink_to(draft.name)
        except OSError as error:
            if not (self.folder / name).is_file():
                raise InputError(
                    f"cannot make a signing key in {self.folder}: {error.strerror}; make one "
                    "elsewhere with `truemark signing new --keys DIR`, and put it there"
                ) from None


def is_signed(public_key: str, signature: str, message: bytes) -> bool:
    """Only lower-case hex counts, so that a signature can be written in only one way."""
    if not (re.fullmatch("[0-9a-f]{64}", public_key) and re.fullmatch("[0-9a-f]{128}", signature)):
        return False
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key))
        key.verify(bytes.fromhex(signature), message)
    except InvalidSignature:
        return False
    return True


def first_unendorsed(keys: Sequence[EndorsedKey]) -> str | None:
    for old, new in pairwise(keys):
        if not is_signed(old.public_key, new.endorsement, _endorsement(new.public_key)):
            return new.public_key
    return None


def pinned_key(text: str) -> str:
    """From hex, or from the name of a file that holds it."""
    if os.path.isfile(text):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        text = Path(text).read_text(errors="replace")
    if not re.fullmatch("[0-9a-f]{64}", key := text.strip().lower()):
        raise InputError("a public key is 64 hex digits, as `truemark signing list` prints it")
    return key


def _endorsement(public_key: str) -> bytes:
    return f"truemark key {public_key}".encode()


def _load(path: Path) -> SigningKey:
    try:
        private = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        private = None
    if not isinstance(private, Ed25519PrivateKey):
        raise InputError(f"{path} is not an unencrypted Ed25519 private key in PEM")
    return SigningKey(private)
