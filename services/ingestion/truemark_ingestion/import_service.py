"""The gRPC service behind `truemark import`."""

import hmac
import time

import grpc

from truemark.engine.clock import Mode
from truemark.engine.inputs import FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.log import Entry
from truemark.errors import InputError
from truemark.runtime.bus import OvertakenError
from truemark.runtime.grpc_errors import Context, RefusedError, errors_as_status
from truemark.runtime.log_reader import read_origin
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.v1 import import_service_pb2 as pb
from truemark.v1.import_service_pb2_grpc import ImportServiceServicer
from truemark.wire.entries import subject_of
from truemark.wire.mapping import from_message


class ImportService(ImportServiceServicer):
    """Appends batches of past data to a live log, for callers that have the import token."""

    def __init__(self, runtime: Runtime, token: str | None) -> None:
        self._runtime = runtime
        self._token = token

    async def ImportBatch(
        self, request: pb.ImportBatchRequest, context: Context
    ) -> pb.ImportBatchResponse:
        async with errors_as_status(context):
            self._authenticate(context)
            entry, bus = _checked(request), self._runtime.bus
            if not self._runtime.is_ready:
                raise RefusedError(grpc.StatusCode.UNAVAILABLE, "ingestion is not ready; try again")
            origin = await read_origin(bus)
            if origin is None or origin.mode is not Mode.LIVE:
                text = "only a live stack takes imports: a simulation or a replay has its own data"
                raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, text)
            try:
                return pb.ImportBatchResponse(
                    appended=await LogWriter(bus, entry.source).resume(entry)
                )
            except OvertakenError:
                text = "the same files are being imported elsewhere; try again"
                raise RefusedError(grpc.StatusCode.ABORTED, text) from None

    def _authenticate(self, context: Context) -> None:
        if self._token is None:
            text = "imports are off: set TRUEMARK_IMPORT_TOKEN on ingestion"
            raise RefusedError(grpc.StatusCode.PERMISSION_DENIED, text)
        given = str(dict(context.invocation_metadata() or ()).get("authorization", ""))
        if not hmac.compare_digest(given.encode(), f"Bearer {self._token}".encode()):
            raise RefusedError(
                grpc.StatusCode.UNAUTHENTICATED, "the import token is wrong or missing"
            )


def _checked(request: pb.ImportBatchRequest) -> Entry:
    try:
        entry = from_message(request.entry, Entry)
        subject_of(entry.kind, entry.source)
    except ValueError as error:
        raise InputError(f"the batch is not valid: {error}") from None
    if not entry.source.startswith("import-"):
        raise InputError("an import's source must start with import-")
    match entry.body:
        case TradeBatch(markets=columns, coverage=[]) | QuoteBatch(markets=columns):
            times = [each.times for each in columns]
        case MarketBatch(series=series):
            times = [each.times for each in series]
        case FxBatch(pairs=pairs):
            times = [each.times for each in pairs]
        case _:
            raise InputError("only trades, quotes, market data and FX can be imported")
    latest = max((max(column) for column in times if column), default=0)
    if latest > time.time_ns() + MINUTE:
        raise InputError(f"a row's time, {rfc3339(latest)}, is in the future")
    return entry
