"""Ingestion: outside data as clean log entries, and the log's clock. One replica is active."""

import asyncio
import logging
import time
from collections.abc import Sequence
from pkgutil import resolve_name
from uuid import uuid4

import grpc

from truemark.engine.log import SOURCE, Origin
from truemark.errors import InputError, first_cause
from truemark.runtime.bus import OvertakenError
from truemark.runtime.log_reader import read_clock, read_origin
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime, Service
from truemark.runtime.tls import TlsSettings
from truemark.settings import from_environment
from truemark.v1.import_service_pb2_grpc import add_ImportServiceServicer_to_server
from truemark.v1.status_service_pb2 import GetStatusResponse
from truemark_ingestion.driver import Driver
from truemark_ingestion.import_service import ImportService
from truemark_ingestion.settings import IngestionSettings

# By name, so that a run loads only its own.
_DRIVERS = {
    "simulator": "truemark_ingestion.simulator.driver:Simulator",
    "replay": "truemark_ingestion.replay:Replay",
    "live": "truemark_ingestion.live.driver:Live",
}

_OLDER_RULEBOOKS = (
    "this log began with rulebooks that have no gross_error_factor and no [committee] table, and "
    "carries on under them; adopt those through a change of methodology"
)

_log = logging.getLogger(__name__)


class IngestionService(Service):
    """Runs the driver that TRUEMARK_SOURCE names on the active replica, and takes imports."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._settings = from_environment(IngestionSettings, runtime.environ)
        # Without a token nothing secret crosses the port, and it answers only for status.
        self._tls = TlsSettings()
        if self._settings.import_token:
            self._tls = from_environment(TlsSettings, runtime.environ)
            self._tls.check_port(runtime.settings.grpc_address)
        self._driver: Driver | None = None
        self._notes: list[str] = []

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        imports = ImportService(self.runtime, self._settings.import_token)
        add_ImportServiceServicer_to_server(imports, server)
        return ["truemark.v1.ImportService"]

    def credentials(self) -> grpc.ServerCredentials | None:
        return self._tls.credentials()

    def status(self) -> GetStatusResponse:
        status = self.runtime.status()
        if self._driver is not None:
            status.feeds.extend(self._driver.feeds())
            status.notes.extend([*self._notes, *self._driver.notes()])
        return status

    async def run(self) -> None:
        runtime, kind = self.runtime, resolve_name(_DRIVERS[self._settings.source])
        runtime.wait_for("its files and rulebooks to be read")
        self._driver = driver = await asyncio.to_thread(kind, runtime, self._settings)
        await runtime.join()
        await self._origin(driver)
        runtime.set_ready()
        await runtime.share(1, lambda _: self._drive(driver))

    async def _drive(self, driver: Driver) -> None:
        bus = self.runtime.bus
        while True:
            origin, clock = await self._origin(driver), await read_clock(bus)
            if clock is not None:
                driver.engine_version = clock.engine_version
            try:
                return await driver.run(
                    origin, LogWriter(bus, SOURCE), clock.time if clock else None
                )
            except* OvertakenError as overtaken:
                subject = str(first_cause(overtaken))
                _log.warning("the log has moved on, so starting again", extra={"subject": subject})
            await asyncio.sleep(0.2)

    async def _origin(self, driver: Driver) -> Origin:
        """The log's own, if it has begun. It must then be of the same data and options."""
        origin = await read_origin(self.runtime.bus)
        if origin is None:
            return Origin(uuid4().hex, driver.mode, time.time_ns(), driver.fingerprint)
        if origin.mode is not driver.mode:
            raise InputError(
                f"this log holds {origin.mode} data, and {driver.mode} data can never share its "
                "record; use another --home"
            )
        if origin.fingerprint not in (driver.fingerprint, driver.first_fingerprint):
            raise InputError(
                "this log began with other indices, options or data; give the same ones to carry "
                "on, or use another --home"
            )
        self._notes = [] if origin.fingerprint == driver.fingerprint else [_OLDER_RULEBOOKS]
        return origin
