"""`truemark import`."""

from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.file_options import with_file_options
from truemark.cli.options import DEFAULT_HOME, Home, Key, Server
from truemark.errors import InputError
from truemark.readers.options import ReadOptions


@with_file_options
def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders.")],
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
    *,
    read_options: ReadOptions,
) -> None:
    """Send trades, quotes, market data or FX to a live stack. Sending them twice is harmless."""
    import time

    from truemark.cli.endpoints import endpoint_of
    from truemark.cli.send_dataset import send_dataset
    from truemark.cli.terminal import tell
    from truemark.engine.instants import MINUTE, rfc3339
    from truemark.readers.reader import read_dataset

    endpoint, dataset = (
        endpoint_of("ingestion", home, server, key),
        read_dataset(paths, read_options),
    )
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
    new, known = send_dataset(endpoint, dataset)
    rows = sum(map(len, frames))
    print(f"Sent {rows:,} values: {new:,} new batches, and {known:,} that the log had already")
