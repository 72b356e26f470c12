"""Evidence for a level, from the archive and the bus, and the gRPC service that gives it out."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from datetime import date
from pathlib import Path

import grpc

from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.audit.build_evidence import disclosed_level, evidence_file
from truemark.audit.collect_inputs import NoEvidenceError
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.errors import InputError, UnavailableError
from truemark.record.catalog import Catalog
from truemark.runtime.bus import Bus
from truemark.runtime.grpc_errors import Context, RefusedError, errors_as_status
from truemark.runtime.whole_log import GapError, archived_log, current_log
from truemark.settings import from_environment
from truemark.signing.keys import Keyring
from truemark.v1 import proof_service_pb2 as pb
from truemark.v1 import proof_service_pb2_grpc as rpc
from truemark.wire.mapping import instant, to_message
from truemark_publication.api.paging import page_size, page_start
from truemark_publication.context import PublicationContext, PublicationPart, catalog_call
from truemark_publication.recording import ProofSettings

# What only the bus has is held in memory. A level beyond this much waits for the archive.
_MAX_TAIL_BYTES = 32 * 1024**2
_BUS_SECONDS = 30


class ProofService(PublicationPart, rpc.ProofServiceServicer):
    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        # Evidence can take much memory and time, which recording must not be short of.
        self._slots = asyncio.Semaphore(2)

    async def GetEvidence(
        self, request: pb.GetEvidenceRequest, context: Context
    ) -> AsyncIterator[pb.GetEvidenceResponse]:
        async with errors_as_status(context):
            caller = await self.publication.access.caller(context)
            catalog = await asyncio.to_thread(Catalog, self.publication.database, caller.viewer)
            at = _when(request)
            revision = request.revision if request.HasField("revision") else None
            await self._slots.acquire()
            # A caller that hangs up cannot stop the work's thread, so it holds its slot as long.
            work = asyncio.create_task(
                evidence_for(self.publication, catalog, request.ticker, at, revision)
            )
            work.add_done_callback(lambda _: self._slots.release())
            try:
                chunks = await asyncio.shield(work)
            except NoEvidenceError as error:
                raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, str(error)) from None
            while chunk := await asyncio.to_thread(next, chunks, b""):
                yield pb.GetEvidenceResponse(chunk=chunk)

    @catalog_call
    def ListSigningKeys(
        self, _: pb.ListSigningKeysRequest, catalog: Catalog
    ) -> pb.ListSigningKeysResponse:
        keys = [to_message(key, pb.SigningKey) for key in catalog.signing_keys()]
        return pb.ListSigningKeysResponse(keys=keys)

    @catalog_call
    def ListCheckpoints(
        self, request: pb.ListCheckpointsRequest, catalog: Catalog
    ) -> pb.ListCheckpointsResponse:
        size = page_size(request.page_size)
        found = catalog.checkpoints(
            size + 1, page_start(request.page_token, 1, 2**31 - 1, default=0)
        )
        token = str(found[size - 1].number) if len(found) > size else ""
        return pb.ListCheckpointsResponse(checkpoints=found[:size], next_page_token=token)


def _when(request: pb.GetEvidenceRequest) -> int | date:
    if request.HasField("time"):
        return max(EARLIEST, min(instant(request.time), LATEST))
    if not request.HasField("date"):
        return LATEST
    try:
        day = date.fromisoformat(request.date)
    except ValueError:
        day = date.min
    if not 1980 <= day.year < 2190:
        raise InputError("date must be a day from 1980 to 2189, written as 2024-01-31")
    return day


async def evidence_for(
    publication: PublicationContext,
    catalog: Catalog,
    ticker: str,
    at: int | date,
    revision: int | None = None,
) -> Iterator[bytes]:
    """In chunks, for the last level at or before an instant, or for a day's close.

    Raises UnknownIndexError if there is none, NotEntitledError under embargo, NoEvidenceError (an
    InputError) with the reason why a level has no evidence, and UnavailableError.
    """
    level = await asyncio.to_thread(disclosed_level, catalog, ticker, at, revision)
    settings = from_environment(ProofSettings, publication.runtime.environ)
    if settings.archive is None:
        raise NoEvidenceError("this server gives no evidence, as TRUEMARK_ARCHIVE is not set")
    archive = Archive(open_store(settings.archive))
    try:
        async with asyncio.timeout(_BUS_SECONDS):
            log = await _log_past(publication.runtime.bus, archive, instant(level.time) + MAX_GRACE)
    except TimeoutError:
        raise UnavailableError(
            "the archive lacks the inputs, and the bus does not have them"
        ) from None
    keyring = Keyring(Path(settings.signing_keys))
    return await asyncio.to_thread(evidence_file, publication.database, keyring, log, level)


async def _log_past(bus: Bus, archive: Archive, time: int) -> LogSearch:
    log = await archived_log(archive)
    if (await asyncio.to_thread(log.clock_at, log.last))[1] >= time:
        return log
    try:
        return await current_log(bus, archive, _MAX_TAIL_BYTES)
    except GapError:
        raise NoEvidenceError(
            "this server's TRUEMARK_ARCHIVE is not the archive that oversight keeps"
        ) from None
