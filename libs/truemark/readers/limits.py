"""Size limits. Each is far above real use, and is checked before the work that it guards."""

KIB = 2**10
MIB = 2**20

# A file is read whole into memory.
FILE_BYTES = 4096 * MIB
WORKBOOK_BYTES = 512 * MIB
ROW_BYTES = 128 * KIB
COLUMNS = 1_000
# Cells that empty or short lines lack. Each takes memory, though it takes no room in the file.
ABSENT_CELLS = 10_000_000
PARQUET_ROWS = 100_000_000
SHEET_ROWS = 1_048_576
# The header is among this many first lines.
HEADER_LINES = 50

ARCHIVE_MEMBERS = 10_000
ARCHIVE_DEPTH = 3
# Market data packs 5 to 20 times, a decompression bomb about 1,000 times.
EXPANSION = 200
FREE_EXPANSION_BYTES = 64 * MIB


def expanded_bytes(packed: int) -> int:
    """The most that a file of `packed` bytes may unpack to."""
    return max(FREE_EXPANSION_BYTES, EXPANSION * packed)


def unpacked_bytes(packed: int) -> int:
    """The same, where what comes out is itself a file."""
    return min(FILE_BYTES, expanded_bytes(packed))
