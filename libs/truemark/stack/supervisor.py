"""Starting, watching and stopping the embedded stack."""

import asyncio
import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from truemark.client.connection import ask_status
from truemark.errors import InputError, UnavailableError
from truemark.runtime.disk import used_and_free
from truemark.settings import SERVICES, from_environment, variable
from truemark.stack import nats_server
from truemark.stack.health import ReplicaHealth
from truemark.stack.home import Home, Process, Running
from truemark.v1.status_service_pb2 import GetStatusResponse

HOST = "127.0.0.1"

_DIE_WITH_PARENT = (sys.executable, "-I", "-S", str(Path(__file__).with_name("die_with_parent.py")))
_ROTATE_BYTES = 20 * 1024**2
_STOP_SECONDS = 30
_SHARDED = ("pricing", "selection", "calculation")
_POLL_SECONDS = 0.1
_HEALTH_SECONDS = 2
# The stack pauses below the first amount of free space, and goes on at the second.
_PAUSE_BYTES, _RESUME_BYTES = 50 * 10**6, 100 * 10**6
# A child that keeps failing this fast will not recover by itself.
_CRASH_LOOP_SECONDS = 30
# What the user's own environment may not decide for an embedded stack.
_RESERVED = ("TRUEMARK_NATS_", "TRUEMARK_TLS_", "TRUEMARK_SHARDS")


class StackSettings(Struct, frozen=True, kw_only=True):
    """What the user may keep outside the home folder."""

    database_url: str | None = None
    signing_keys: str | None = None


class Child:
    """One process of the stack, which starts at once, with its log file and its addresses."""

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
        self._command = [*_DIE_WITH_PARENT, str(os.getpid()), *command]
        self._environ = dict(environ) | {"TRUEMARK_ADDRESS_FILE": str(self.address_file)}
        # The times of its latest starts.
        self.starts: deque[float] = deque(maxlen=10)
        self._lock = lock
        self.start()

    def start(self) -> None:
        self.address_file.unlink(missing_ok=True)
        if self.log.exists() and self.log.stat().st_size > _ROTATE_BYTES:
            self.log.replace(self.log.with_suffix(".log.1"))
        with self.log.open("ab") as log:
            self._log_read = log.tell()
            self.process = subprocess.Popen(
                self._command,
                env=self._environ,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._lock],
                # Ctrl-C reaches only the parent, which then stops its children in order. They stay
                # in one session, since Linux may weigh their niceness only within a session.
                process_group=0,
            )
        self.starts.append(time.monotonic())

    def addresses(self) -> dict[str, str]:
        try:
            return dict(json.loads(self.address_file.read_text()))
        except FileNotFoundError:
            return {}

    def new_output(self) -> str:
        """What it has logged since it started, or since this was last called."""
        with suppress(FileNotFoundError), self.log.open("rb") as log:
            log.seek(self._log_read)
            self._log_read += len(data := log.read())
            return data.decode(errors="replace")
        return ""

    def error_message(self) -> str:
        """What it wrote when it exited with status 2."""
        return f"\n{self.new_output()}".rpartition("\ntruemark: ")[2].strip()

    async def status(self) -> GetStatusResponse:
        """One that does not answer counts as not ready."""
        with suppress(UnavailableError):
            if address := self.addresses().get("grpc"):
                return await ask_status(address)
        return GetStatusResponse(service=self.service)

    async def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        try:
            await asyncio.to_thread(self.process.wait, _STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Stack:
    """Runs NATS and the services as child processes, and restarts those that die.

    `ingestion` holds that service's own settings, `scale` the replicas of each service, and `say`
    shows a line to the user.
    """

    def __init__(
        self,
        home: Home,
        port: int,
        ingestion: Mapping[str, str],
        scale: Mapping[str, int],
        say: Callable[[str], None],
    ) -> None:
        self.home = home
        self._port = port
        self._ingestion = ingestion
        self._scale = scale
        self._say = say
        self._children: list[Child] = []
        self._lock: int | None = None
        self._announced: Running | None = None
        self._nats_url = ""
        # True while it waits for room on the disk, and says so itself.
        self.is_paused = False

    async def start(self) -> None:
        if self._free() < _RESUME_BYTES and not self.home.is_running():
            await self._wait_for_room()
        self._lock = lock = self.home.lock()
        self.home.announce(None)
        for port in (self._port, self._port + 1):
            _check_free(port)
        await self._start_nats(lock)
        for service in SERVICES:
            for replica in range(self._scale.get(service, 1)):
                command = [sys.executable, "-P", "-m", "truemark", "serve", service]
                environ = self._environ(service, replica)
                self._children.append(Child(self.home, lock, service, replica, command, environ))

    async def watch(self) -> None:
        """Restart what dies, and say what is amiss.

        Raises InputError where a child has refused its input.
        """
        nats, *services = self._children
        async with asyncio.TaskGroup() as group:
            for child in services:
                group.create_task(self._report_health(child))
            while True:
                if self._free() < _PAUSE_BYTES or nats_server.DISK_FULL in nats.new_output():
                    await self._pause(nats)
                for child in self._children:
                    if (status := child.process.poll()) is not None:
                        self._restart(child, status)
                self._announce()
                await asyncio.sleep(_POLL_SECONDS)

    async def statuses(self, *services: str) -> list[GetStatusResponse]:
        """Of each replica."""
        wanted = (child for child in self._children if child.service in (services or SERVICES))
        return list(await asyncio.gather(*(child.status() for child in wanted)))

    async def wait_until(
        self, holds: Callable[[list[GetStatusResponse]], bool], *services: str
    ) -> None:
        while not holds(await self.statuses(*services)):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        self._announce()

    async def stop(self) -> None:
        """Upstream first, so that what is in the log is also published and archived."""
        if self._lock is None:
            return
        await self._stop("ingestion")
        await self._stop("pricing", "selection", "calculation", "publication")
        await self._stop("oversight")
        await self._stop("nats")
        self.home.announce(None)
        os.close(self._lock)

    async def _stop(self, *services: str) -> None:
        await asyncio.gather(*(c.stop() for c in self._children if c.service in services))

    async def _report_health(self, child: Child) -> None:
        health = None
        while True:
            status = await child.status()
            if health is None or self.is_paused:
                health = ReplicaHealth(child.name, child.log, time.monotonic())
            if not self.is_paused:
                for line in health.lines(status, time.monotonic()):
                    self._say(line)
            await asyncio.sleep(_HEALTH_SECONDS)

    def _free(self) -> int:
        try:
            return used_and_free(self.home.path)[1]
        except OSError as error:
            raise InputError(f"--home {self.home.path}: cannot be used: {error.strerror}") from None

    async def _pause(self, nats: Child) -> None:
        """Without the bus nothing more is written. The services wait, and go on answering."""
        await nats.stop()
        await self._wait_for_room()
        for child in self._children:
            if child.process.poll() is not None:
                child.start()

    async def _wait_for_room(self) -> None:
        self.is_paused = True
        self._say(
            f"paused: the disk of {self.home.path} has run out of space. The stack goes on by "
            f"itself once {_RESUME_BYTES // 10**6} MB are free. Make room outside the home: its "
            "bus, archive and record may hold the only copy of their data"
        )
        # At least once, so that a disk which only claims to have room causes no busy loop.
        await asyncio.sleep(1)
        while self._free() < _RESUME_BYTES:  # noqa: ASYNC110
            await asyncio.sleep(1)
        self._say(f"going on: the disk has {self._free() // 10**6:,} MB free")
        self.is_paused = False

    async def _start_nats(self, lock: int) -> None:
        config, store = self.home.folder("run") / "nats.conf", self.home.folder("bus")
        for left_over in config.parent.iterdir():
            left_over.unlink()
        password = self.home.secret("nats")
        nats_server.write_config(config, store, password)
        command = [nats_server.nats_binary(), "--config", str(config)]
        self._children.append(nats := Child(self.home, lock, "nats", 0, command, os.environ))
        while (url := nats_server.bound_url(config, nats.process.pid)) is None:
            if nats.process.poll() is not None:
                raise UnavailableError(f"NATS did not start; see {nats.log}")
            await asyncio.sleep(0.02)
        self._nats_url = url
        # If it has to be restarted, the services must find it where it was.
        nats_server.write_config(config, store, password, int(url.rpartition(":")[2]))

    def _environ(self, service: str, replica: int) -> dict[str, str]:
        given = from_environment(StackSettings, os.environ)
        public = service == "publication" and replica == 0
        own = {
            "NATS_URL": self._nats_url,
            "NATS_USER": nats_server.USER,
            "NATS_PASSWORD": self.home.secret("nats"),
            "GRPC_ADDRESS": f"{HOST}:{self._port if public else 0}",
            "METRICS_ADDRESS": f"{HOST}:0",
            "DATABASE_URL": given.database_url or self.home.database_url,
            "ARCHIVE": str(self.home.archive),
            "SIGNING_KEYS": given.signing_keys or str(self.home.folder("signing")),
        }
        if service in _SHARDED:
            own["SHARDS"] = str(self._scale.get(service, 1))
        if service == "publication":
            own["WEB_ADDRESS"] = f"{HOST}:{self._port + 1 if public else 0}"
            own["LOCAL_KEY"] = self.home.secret("api-key")
            own["FILES"] = str(self.home.folder("files"))
        if service == "oversight":
            own["WEB_ADDRESS"] = f"{HOST}:0"
            own["LOCAL_KEY"] = self.home.secret("staff-key")
        if service == "ingestion":
            own |= {**self._ingestion, "IMPORT_TOKEN": self.home.secret("import")}
        inherited = {
            name: text for name, text in os.environ.items() if not name.startswith(_RESERVED)
        }
        return inherited | {variable(name): text for name, text in own.items()}

    def _restart(self, child: Child, status: int) -> None:
        if status == 2 and child.service != "nats":
            raise InputError(child.error_message())
        starts = child.starts
        if len(starts) == starts.maxlen and time.monotonic() - starts[0] < _CRASH_LOOP_SECONDS:
            raise UnavailableError(f"{child.name} keeps failing; see {child.log}")
        self._say(f"{child.name} stopped with status {status}, and starts again; see {child.log}")
        child.start()

    def _announce(self) -> None:
        processes = [
            Process(
                child.service,
                child.process.pid,
                {"nats": self._nats_url} if child.service == "nats" else child.addresses(),
            )
            for child in self._children
        ]
        if (running := Running(os.getpid(), processes)) != self._announced:
            try:
                self.home.announce(running)
                self._announced = running
            except OSError as error:
                # `watch` waits for room, and then comes here again.
                if error.errno != errno.ENOSPC:
                    raise


def _check_free(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(
                f"port {port} cannot be used: {(error.strerror or '').lower()}. A stack takes "
                "--port and the one after it; choose another (with make: PORT=...)"
            ) from None
