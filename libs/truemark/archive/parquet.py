"""A segment as the bytes of a Parquet file. This is the archive's only use of Polars."""

from collections.abc import Sequence
from io import BytesIO

import polars as pl

from truemark.errors import InputError

FORMAT = "1"

# Position, received, subject, data and chain.
Row = tuple[int, int, str, bytes, bytes]

_SCHEMA = pl.Schema(
    {
        "position": pl.Int64(),
        "received": pl.Int64(),
        "subject": pl.String(),
        "data": pl.Binary(),
        "chain": pl.Binary(),
    }
)


class UnreadableError(Exception):
    """Its text says what is wrong with the file."""


def encode(rows: Sequence[Row], latest: str) -> bytes:
    file, metadata = BytesIO(), {"truemark.format": FORMAT, "truemark.latest": latest}
    frame = pl.DataFrame(rows, _SCHEMA, orient="row")
    frame.write_parquet(file, statistics=False, metadata=metadata)
    return file.getvalue()


def decode(data: bytes, path: str) -> tuple[list[Row], str]:
    """The rows, and the JSON that gives each kind of entry's last position before them."""
    try:
        metadata = pl.read_parquet_metadata(BytesIO(data))
        if (found := metadata.get("truemark.format", FORMAT)) != FORMAT:
            raise InputError(f"archive: {path} has format {found}, from a later release")
        frame = pl.read_parquet(BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise UnreadableError(f"cannot be read: {error}") from None
    if frame.schema != _SCHEMA or frame.is_empty() or any(frame.null_count().row(0)):
        raise UnreadableError("is not a whole segment")
    return frame.rows(), metadata.get("truemark.latest", "")
