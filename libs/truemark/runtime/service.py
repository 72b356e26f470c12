"""What a service is, and what the runtime gives it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import ClassVar

import grpc

from truemark.engine.instants import SECOND
from truemark.runtime import metrics
from truemark.runtime.backlog import Backlog
from truemark.runtime.bus import Bus, longest_failure, wait_until_open
from truemark.runtime.membership import ReplicaMembership, Work
from truemark.settings import Settings, from_environment
from truemark.v1.status_service_pb2 import GetStatusResponse
from truemark.wire.mapping import timestamp

_BUS = "the bus"


class Runtime:
    """What a service is given: its settings and the bus, and a place to report its state."""

    def __init__(self, service: str, environ: Mapping[str, str]) -> None:
        self.environ = environ
        self.settings = from_environment(Settings, environ)
        self.bus = Bus(service, self.settings)
        # The addresses that it listens on, keyed by purpose, such as `grpc`.
        self.addresses: dict[str, str] = {}
        # Blank once the service can do its work.
        self._awaited = "starting"
        # What needs attention although the service works on, by topic. A blank one is over.
        self.warnings: dict[str, str] = {}
        # True where being behind is only a warning.
        self.serves_while_behind = False
        self._backlogs: set[Backlog] = set()
        self._position, self._clock, self._finished = 0, -1, False
        self.changed = asyncio.Event()

    @property
    def is_ready(self) -> bool:
        return not self.waiting

    @property
    def waiting(self) -> str:
        """What the service is waiting for. Blank if it is ready."""
        if not self.bus.client.is_connected:
            return self._awaited or _BUS
        seconds, cause = longest_failure()
        if cause and (self._awaited == _BUS or seconds > self.settings.max_lag_seconds):
            return f"{self._awaited or _BUS} ({cause})"
        return self._awaited or ("" if self.serves_while_behind else self._holdup())

    @contextmanager
    def reading(self) -> Iterator[Backlog]:
        """The service is ready only while this reader keeps up."""
        self._backlogs.add(backlog := Backlog())
        try:
            yield backlog
        finally:
            self._backlogs.remove(backlog)

    def _holdup(self) -> str:
        return "its snapshot" if any(each.is_loading for each in self._backlogs) else self._lag()

    def _lag(self) -> str:
        seconds = max((each.seconds() for each in self._backlogs), default=0)
        if seconds <= self.settings.max_lag_seconds:
            return ""
        return f"its backlog to clear: it is {seconds:.0f} s behind, at position {self._position}"

    def wait_for(self, what: str) -> None:
        """Report that the service is not ready, and what it is waiting for."""
        self._awaited = what
        self.changed.set()

    def set_ready(self) -> None:
        self.wait_for("")

    def reached(self, position: int, clock: int, *, finished: bool = False) -> None:
        """Report how far in the log the service has come."""
        self._position, self._clock, self._finished = position, clock, finished
        metrics.POSITION.set(position)
        metrics.CLOCK.set(max(clock, 0) / SECOND)

    async def connect(self) -> None:
        self.wait_for(_BUS)
        await self.bus.connect()

    async def join(self) -> None:
        """Connect, and wait for the input log."""
        await self.connect()
        self.wait_for("oversight to open the log")
        await wait_until_open(self.bus)

    async def share(self, count: int, work: Work) -> None:
        """Cut the work into `count` shards, and do those that fall to this replica."""
        await ReplicaMembership(self.bus).share(count, work)

    def status(self) -> GetStatusResponse:
        waiting, warnings = self.waiting, dict(self.warnings)
        if self.serves_while_behind and (lag := self._lag()):
            warnings["backlog"] = f"it is waiting for {lag}"
        return GetStatusResponse(
            service=self.bus.service,
            ready=not waiting,
            position=self._position,
            clock=timestamp(self._clock) if self._clock >= 0 else None,
            finished=self._finished,
            waiting=waiting,
            warnings={topic: text for topic, text in warnings.items() if text},
        )


class Service(ABC):
    """One of the six services.

    Its constructor reads its settings, and raises InputError for bad ones. It does no I/O.
    """

    # True where no level waits for the service, so that it can run at a low CPU priority.
    is_background: ClassVar[bool] = False

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    @abstractmethod
    async def run(self) -> None:
        """Do the work until cancelled."""

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        """Add the service's own gRPC services. Returns their full names."""
        return ()

    def interceptors(self) -> Sequence[grpc.aio.ServerInterceptor]:
        return ()

    def credentials(self) -> grpc.ServerCredentials | None:
        """The gRPC port's TLS credentials, or None for plain text."""
        return None

    def status(self) -> GetStatusResponse:
        return self.runtime.status()


class ServicePart:
    """A part of a larger service, with its own work.

    Its constructor reads its settings, and raises InputError for bad ones. It does no I/O.
    """

    async def prepare(self) -> None:
        """Called once the record's schema is up to date, before the service is ready."""

    async def run(self) -> None:
        """Runs on every replica, until it is cancelled."""

    async def lead(self) -> None:
        """Runs on the active replica once the log is open. Two may overlap for a moment."""
