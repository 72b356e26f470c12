"""A stack's folder: its bus, record, archive and logs, and the addresses of what runs there."""

import fcntl
import os
import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import msgspec
from msgspec import Struct

from truemark.errors import InputError

_LOCK_WAIT_SECONDS = 3


class Process(Struct, frozen=True):
    """One running process. `addresses` are keyed by purpose, such as `grpc` or `metrics`."""

    service: str
    pid: int
    addresses: dict[str, str]


class Running(Struct, frozen=True):
    """The content of `stack.json`."""

    pid: int
    processes: list[Process]
    format: int = 1

    def address(self, service: str, kind: str = "grpc") -> str:
        for process in self.processes:
            if process.service == service and kind in process.addresses:
                return process.addresses[kind]
        raise InputError(f"{service} has not started yet; wait for the line that says ready")


@dataclass(frozen=True)
class Home:
    """The folder in which an embedded stack keeps all of its state."""

    path: Path

    @property
    def database_url(self) -> str:
        return f"sqlite:///{quote(str(self.path.resolve() / 'record.db'))}"

    @property
    def archive(self) -> Path:
        return self.path.resolve() / "archive"

    def folder(self, name: str) -> Path:
        folder = self.path.resolve() / name
        folder.mkdir(mode=0o700, exist_ok=True)
        return folder

    def secret(self, name: str) -> str:
        """A random secret, which is made on first use and is readable by its owner alone."""
        path = self.folder("secrets") / name
        if not path.exists():
            write_privately(path, f"tm{secrets.token_hex(24)}")
        return path.read_text().strip()

    def lock(self) -> int:
        """Returns a descriptor. The home is taken for as long as any process has it open."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path / "lock", os.O_CREAT | os.O_RDWR, 0o600)
        except OSError as error:
            raise InputError(f"--home {self.path}: cannot be used: {error.strerror}") from None
        # The children of a stack that was just killed take a moment to go.
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while not _try_lock(descriptor):
            running = self._read()
            if time.monotonic() > deadline:
                os.close(descriptor)
                as_process = f", as process {running.pid}" if running else ""
                raise InputError(
                    f"{self.path} is already running{as_process}; stop it, or use another --home"
                )
            time.sleep(0.05)
        return descriptor

    def announce(self, running: Running | None) -> None:
        """Write `stack.json`, by which the commands find the stack. None removes it."""
        path = self.path / "stack.json"
        if running is None:
            path.unlink(missing_ok=True)
        else:
            write_privately(path, msgspec.json.format(msgspec.json.encode(running)).decode())

    def running(self) -> Running:
        running = self._read()
        if running is None or not self.is_running():
            raise InputError(
                f"no stack is running in {self.path}; start one with `truemark up`, or give "
                "another --home"
            )
        return running

    def is_running(self) -> bool:
        try:
            with (self.path / "lock").open() as lock:
                return not _try_lock(lock.fileno())
        except OSError:
            return False

    def _read(self) -> Running | None:
        try:
            return msgspec.json.decode((self.path / "stack.json").read_bytes(), type=Running)
        except (OSError, msgspec.DecodeError):
            return None


def write_privately(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(mode=0o600)
    draft.write_text(text)
    draft.replace(path)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
