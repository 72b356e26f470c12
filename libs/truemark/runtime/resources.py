"""How a service uses its machine: CPU priority for work that can wait, and memory."""

import asyncio
import ctypes
import gc
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

# A thread at this niceness gets a quarter of a core that an ordinary one also wants. That keeps
# it out of a level's way, and still lets it keep up on a machine that is always busy.
_NICENESS = 5

# Options of glibc's `mallopt`.
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_LARGE_BYTES = 512 * 1024

_T = TypeVar("_T")


def lower_priority() -> None:
    """Lower the CPU priority of the calling thread, and of the threads that it starts later."""
    # Elsewhere a priority belongs to the whole process.
    if sys.platform == "linux":
        os.nice(_NICENESS)


_background = ThreadPoolExecutor(thread_name_prefix="background", initializer=lower_priority)


async def in_background(work: Callable[[], _T]) -> _T:
    """Do work that no level waits for in a thread of low priority.

    The other services then get the cores first. The thread still shares this process's GIL, so
    long work must either release it, as zlib does, or be awaited between two clock entries.
    """
    return await asyncio.get_running_loop().run_in_executor(_background, work)


def limit_heap() -> None:
    """Have glibc keep one heap, and give large buffers back. Call it before any thread starts.

    By default each thread keeps a heap as large as the largest snapshot or archive segment that
    it has handled, which takes a busy pricing service past its target of 300 MB.
    """
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)


def limit_garbage_collection() -> None:
    """Keep the cycle collector's pauses short and rare. Call it once the imports are done.

    One pass over the imported modules alone takes most of the 100 ms in which a level must reach
    its subscribers. A frame is many small objects without cycles, so frequent passes find nothing.
    """
    gc.freeze()
    gc.set_threshold(50_000)
