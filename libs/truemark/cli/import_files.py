"""`truemark import`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.endpoints import endpoint_of
from truemark.cli.options import (
    DEFAULT_HOME,
    Home,
    Key,
    Server,
    with_file_options,
)
from truemark.cli.terminal import tell
from truemark.client.connection import TIMEOUT_SECONDS, Endpoint
from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.log import numbered
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset
from truemark.replay.batches import batches
from truemark.v1 import inputs_pb2
from truemark.v1.import_service_pb2 import ImportBatchRequest
from truemark.v1.import_service_pb2_grpc import ImportServiceStub
from truemark.wire.mapping import to_message


@with_file_options
def import_(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders.")],
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
    *,
    read_options: ReadOptions,
) -> None:
    endpoint = endpoint_of("ingestion", home, server, key)
    dataset = read_dataset(paths, read_options)
    if dataset.tags is not None or dataset.directives:
        raise InputError(
            "tags and events are decisions, and cannot be imported as data; leave those files "
            "out, and give them to `truemark oversight propose --file`"
        )
    frames = (dataset.trades, dataset.quotes, dataset.observations(), dataset.fx)
    latest = max((frame["time"][-1] for frame in frames if len(frame)), default=0)
    if latest > time.time_ns() + MINUTE:
        raise InputError(
            f"the data runs to {rfc3339(latest)}, which is in the future; check its times"
        )
    tell(dataset.notes)
    if len(dataset.trades) or len(dataset.quotes):
        tell(["trades and quotes are recorded, but count only in windows that are still open"])
    new, known = _send(endpoint, dataset)
    rows = sum(map(len, frames))
    print(f"Sent {rows:,} values: {new:,} new batches, and {known:,} that the log had already")


def _send(endpoint: Endpoint, dataset: Dataset) -> tuple[int, int]:
    """Returns how many batches were new, and how many the log had already."""

    # The source is named by the content, so that the log knows the same data when it comes again.
    source, appended = f"import-{dataset.fingerprint()[:24]}", []
    with endpoint.channel() as channel, endpoint.calling():
        for entry in numbered(source, batches(dataset)):
            reply = ImportServiceStub(channel).ImportBatch(
                ImportBatchRequest(entry=to_message(entry, inputs_pb2.Entry)),
                metadata=endpoint.metadata,
                timeout=TIMEOUT_SECONDS,
            )
            appended.append(reply.appended)
    return appended.count(True), appended.count(False)
