"""One child process, with its log file."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from truemark.stack.home import Home

_DIE_WITH_PARENT = Path(__file__).with_name("die_with_parent.py")
_ROTATE_BYTES = 20 * 1024**2
_STOP_SECONDS = 10


class Child:
    def __init__(
        self,
        home: Home,
        lock: int,
        service: str,
        replica: int,
        command: Sequence[str],
        environ: Mapping[str, str],
    ) -> None:
        self.service = service
        self.name = service if replica == 0 else f"{service}-{replica + 1}"
        self.log = home.folder("logs") / f"{self.name}.log"
        self.address_file = home.folder("run") / f"{self.name}.json"
        self.command = list(command)
        self.environ = dict(environ) | {"TRUEMARK_ADDRESS_FILE": str(self.address_file)}
        # The times of its latest starts.
        self.starts: deque[float] = deque(maxlen=10)
        self._lock = lock
        self._process: subprocess.Popen[bytes] | None = None
        self._log_start = 0

    @property
    def pid(self) -> int:
        return self._process.pid if self._process else 0

    def start(self) -> None:
        self.address_file.unlink(missing_ok=True)
        if self.log.exists() and self.log.stat().st_size > _ROTATE_BYTES:
            self.log.replace(self.log.with_suffix(".log.1"))
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-I",
                    "-S",
                    str(_DIE_WITH_PARENT),
                    str(os.getpid()),
                    *self.command,
                ],
                env=self.environ,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._lock],
                # Ctrl-C reaches only the parent, which then stops its children in order.
                start_new_session=True,
            )
        self.starts.append(time.monotonic())

    def exit_status(self) -> int | None:
        return self._process.poll() if self._process else None

    def addresses(self) -> dict[str, str]:
        try:
            return dict(json.loads(self.address_file.read_text()))
        except FileNotFoundError:
            return {}

    def complaint(self) -> str:
        """What it said on exiting with status 2."""
        text = self.log.read_bytes()[self._log_start :].decode(errors="replace")
        return f"\n{text}".rpartition("\ntruemark: ")[2].strip()

    async def stop(self) -> None:
        if self._process is None:
            return
        self._process.send_signal(signal.SIGTERM)
        try:
            await asyncio.to_thread(self._process.wait, _STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
