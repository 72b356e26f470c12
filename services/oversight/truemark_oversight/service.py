"""Oversight: surveillance, approvals, corrections and the archive. One replica is active."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import grpc
from msgspec import Meta, Struct

from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.audit.checkpointing import EVERY
from truemark.engine.instants import SECOND, rfc3339
from truemark.errors import InputError
from truemark.proposals import CORRECTION, INTERVENTION, METHODOLOGY
from truemark.record.database import Database, persistently
from truemark.record.head import read_head
from truemark.runtime.bus import INPUT, open_log, provision
from truemark.runtime.disk import watch_disk
from truemark.runtime.log_reader import read_origin
from truemark.runtime.service import Runtime, Service
from truemark.runtime.tls import TlsSettings
from truemark.settings import from_environment
from truemark.v1.governance_service_pb2_grpc import add_GovernanceServiceServicer_to_server
from truemark.v1.intervention_service_pb2_grpc import add_InterventionServiceServicer_to_server
from truemark.v1.methodology_service_pb2_grpc import add_MethodologyServiceServicer_to_server
from truemark.v1.oversight_service_pb2_grpc import add_OversightServiceServicer_to_server
from truemark.v1.status_service_pb2 import GetStatusResponse
from truemark.wire.frames import Shard
from truemark_oversight.adoption import adopt_after_upgrade
from truemark_oversight.checkpoints import keep_checkpointing
from truemark_oversight.console.app import Console
from truemark_oversight.context import OversightContext
from truemark_oversight.corrections.restatement import CorrectionKind
from truemark_oversight.governance.governance_service import GovernanceService
from truemark_oversight.governance.jobs import JobRunner
from truemark_oversight.governance.workflow import ProposalExecutor
from truemark_oversight.interventions.intervention_service import (
    InterventionKind,
    InterventionService,
)
from truemark_oversight.methodology.change_proposals import MethodologyKind, keep_concluding
from truemark_oversight.methodology.methodology_service import MethodologyService
from truemark_oversight.packing import keep_packing
from truemark_oversight.retention import Archiver, Trimmer
from truemark_oversight.surveillance.monitor import Monitor
from truemark_oversight.surveillance.surveillance_service import SurveillanceService

Seconds = Annotated[float, Meta(gt=0, le=3600)]

_MOMENT_SECONDS = 5


class OversightSettings(Struct, frozen=True, kw_only=True):
    database_url: str
    archive: str
    # The most that a total loss of the bus can cost.
    archive_seconds: Seconds = 60
    archive_packing: bool = True
    # By the log's clock.
    checkpoint_seconds: Annotated[int, Meta(ge=1, le=86_400)] = EVERY // SECOND
    trim_seconds: Seconds = 60
    local_key: str | None = None


class OversightService(Service):
    """Every replica answers the staff's calls and serves the console.

    The active one also archives the log, watches for incidents, and carries out approved proposals.
    """

    is_background = True

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        # When the pipeline stalls, the staff must still be able to act.
        runtime.serves_while_behind = True
        self._settings = settings = from_environment(OversightSettings, runtime.environ)
        self._tls = from_environment(TlsSettings, runtime.environ)
        self._tls.check_port(runtime.settings.grpc_address, settings.local_key)
        self._database = Database(settings.database_url)
        archive = Archive(open_store(settings.archive))
        self._archiver = Archiver(runtime.bus, archive, self._database, settings.archive_seconds)
        oversight = OversightContext(runtime, self._database, archive, settings.local_key)
        oversight.kinds[INTERVENTION] = self._interventions = InterventionKind(oversight)
        oversight.kinds[CORRECTION] = CorrectionKind(oversight)
        oversight.kinds[METHODOLOGY] = MethodologyKind(oversight)
        self._oversight = oversight
        self._parts = [kind(oversight) for kind in (Monitor, JobRunner, ProposalExecutor, Console)]

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_OversightServiceServicer_to_server(SurveillanceService(self._oversight), server)
        add_GovernanceServiceServicer_to_server(GovernanceService(self._oversight), server)
        add_InterventionServiceServicer_to_server(InterventionService(self._interventions), server)
        add_MethodologyServiceServicer_to_server(MethodologyService(self._oversight), server)
        names = ("Oversight", "Governance", "Intervention", "Methodology")
        return [f"truemark.v1.{name}Service" for name in names]

    def credentials(self) -> grpc.ServerCredentials | None:
        return self._tls.credentials()

    def status(self) -> GetStatusResponse:
        self.runtime.warnings["archive"] = self._archiver.overdue()
        status = self.runtime.status()
        status.finished &= self._archiver.end.position >= status.position
        return status

    async def run(self) -> None:
        runtime = self.runtime
        runtime.wait_for("the database")
        await persistently(self._database.migrate)
        for part in self._parts:
            await part.prepare()
        async with asyncio.TaskGroup() as group:
            if "://" not in self._settings.archive:
                group.create_task(watch_disk(runtime, "archive", Path(self._settings.archive)))
            await runtime.connect()
            await provision(runtime.bus)
            for part in self._parts:
                group.create_task(part.run())
            group.create_task(adopt_after_upgrade(runtime.bus, self._database))
            runtime.set_ready()
            await runtime.share(1, self._lead)

    async def _lead(self, _: Shard) -> None:
        runtime = self.runtime
        # It mostly takes a moment, for which the staff's calls need not be refused.
        slow = asyncio.get_running_loop().call_later(
            _MOMENT_SECONDS,
            runtime.wait_for,
            "the bus to be checked against the archive, or rebuilt",
        )
        try:
            await self._archiver.restore_bus()
            await self._check_record()
            await open_log(runtime.bus)
        finally:
            slow.cancel()
            runtime.set_ready()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._archiver.run())
            for part in self._parts:
                group.create_task(part.lead())
            group.create_task(keep_concluding(self._database))
            group.create_task(self._trim())
            stores = runtime.bus, self._database, self._oversight.archive
            group.create_task(keep_checkpointing(*stores, self._settings.checkpoint_seconds))
            if self._settings.archive_packing:
                group.create_task(keep_packing(runtime.bus, self._oversight.archive))

    async def _trim(self) -> None:
        trimmer = Trimmer(self.runtime.bus)
        while True:
            await asyncio.sleep(self._settings.trim_seconds)
            head = await persistently(read_head, self._database)
            await trimmer.trim(min(head.position, self._archiver.end.position))

    async def _check_record(self) -> None:
        head = await persistently(read_head, self._database)
        if (origin := await read_origin(self.runtime.bus)) is not None:
            head.check_log(origin.log_id, origin.mode)
        if head.position > (last := (await self.runtime.bus.state(INPUT)).last_seq):
            raise InputError(
                f"the record reaches log position {head.position} ({rfc3339(head.clock)}), but the "
                f"bus and the archive end at {last}; restore the bus's storage or the archive"
            )
