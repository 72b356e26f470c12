"""How a long-running process collects and gives back its memory."""

import ctypes
import gc
from contextlib import suppress

# Options of glibc's `mallopt`.
_MMAP_THRESHOLD, _ARENA_MAX = -3, -8
_LARGE_BYTES = 512 * 1024


def keep_one_heap() -> None:
    """Otherwise each thread keeps a heap as large as the largest snapshot that it has handled.

    Call it before any thread starts.
    """
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, _LARGE_BYTES)


def settle_collector() -> None:
    """A service holds many small objects without cycles, which each collection walks in vain."""
    gc.freeze()
    gc.set_threshold(50_000)
