"""One process of a stack that is put together by hand, with its log and its addresses."""

import asyncio
import json
import signal
import subprocess
from contextlib import suppress

from tests.support.stack import clean_environ, metric_at
from truemark.client.connection import ask_status
from truemark.errors import UnavailableError


class Process:
    def __init__(self, folder, name, command, environ=None):
        self.name, self.command, self.environ = name, command, environ or {}
        self.log, self.address_file = folder / f"{name}.log", folder / f"{name}.json"
        self.start()

    def start(self):
        # Killed or paused on purpose.
        self.is_away = False
        self.address_file.unlink(missing_ok=True)
        environ = clean_environ(self.environ | {"TRUEMARK_ADDRESS_FILE": str(self.address_file)})
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(self.command, env=environ, stdout=log, stderr=log)

    def end(self):
        self.is_away = True
        self.popen.kill()
        self.popen.wait()

    def set_paused(self, paused):
        self.is_away = paused
        self.popen.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def status(self):
        assert self.popen.poll() is None, f"{self.name} has exited:\n{self.log.read_text()[-3000:]}"
        with suppress(FileNotFoundError, UnavailableError):
            return asyncio.run(ask_status(json.loads(self.address_file.read_text())["grpc"]))
        return None

    def shares(self):
        address = json.loads(self.address_file.read_text())["metrics"]
        return metric_at(address, "truemark_shards_held")

    def is_ready(self):
        status = self.status()
        return status and status.ready
