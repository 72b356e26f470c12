"""The gRPC service for evidence and signing keys."""

import asyncio
from collections.abc import AsyncIterator
from datetime import date

import grpc

from truemark.audit.collect_inputs import NoEvidenceError
from truemark.engine.instants import EARLIEST, LATEST
from truemark.errors import InputError
from truemark.record.catalog import Catalog
from truemark.record.signatures import record_keys
from truemark.runtime.grpc_errors import Context, RefusedError, answering
from truemark.v1 import proof_service_pb2 as pb
from truemark.v1.proof_service_pb2_grpc import ProofServiceServicer
from truemark.wire.mapping import instant, to_message
from truemark_publication.context import PublicationContext
from truemark_publication.proof.evidence import evidence_for

CHUNK_BYTES = 1024**2


class ProofService(ProofServiceServicer):
    def __init__(self, publication: PublicationContext) -> None:
        self._publication = publication
        # Evidence can take much memory and time, and recording must not want for either.
        self._turn = asyncio.Semaphore(2)

    async def GetEvidence(
        self, request: pb.GetEvidenceRequest, context: Context
    ) -> AsyncIterator[pb.GetEvidenceResponse]:
        async with answering(context):
            viewer = await self._publication.access.viewer(context)
            catalog = await asyncio.to_thread(Catalog, self._publication.database, viewer)
            at = _when(request)
            revision = request.revision if request.HasField("revision") else None
            await self._turn.acquire()
            # A caller that hangs up cannot stop the work's thread, so its turn lasts as long.
            work = asyncio.create_task(
                evidence_for(self._publication, catalog, request.ticker, at, revision)
            )
            work.add_done_callback(lambda _: self._turn.release())
            try:
                data = await asyncio.shield(work)
            except NoEvidenceError as error:
                raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, str(error)) from None
            for start in range(0, len(data), CHUNK_BYTES):
                yield pb.GetEvidenceResponse(chunk=data[start : start + CHUNK_BYTES])

    async def ListSigningKeys(
        self, request: pb.ListSigningKeysRequest, context: Context
    ) -> pb.ListSigningKeysResponse:
        async with answering(context):
            await self._publication.access.viewer(context)
            return await asyncio.to_thread(self._keys)

    def _keys(self) -> pb.ListSigningKeysResponse:
        with self._publication.database.reading() as connection:
            keys = record_keys(connection)
        return pb.ListSigningKeysResponse(keys=[to_message(key, pb.SigningKey) for key in keys])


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
