"""Long work says how far it is to whoever waits for it, and stops when they no longer do."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from threading import Event
from typing import Any, TypeVar

_T = TypeVar("_T")

_NOTE_SECONDS = 0.5


@dataclass
class WorkProgress:
    """The present step in words, and how much of that step is done."""

    step: str = ""
    percent: int = 0


# A thread that asyncio starts inherits these.
_progress = ContextVar[WorkProgress | None]("progress", default=None)
_cancelled = ContextVar[Event | None]("cancelled", default=None)


def report(step: str, done: float = 0) -> None:
    """In a thread of `stoppable`, this raises CancelledError once the caller was cancelled."""
    if (cancelled := _cancelled.get()) and cancelled.is_set():
        raise asyncio.CancelledError
    if progress := _progress.get():
        progress.step, progress.percent = step, int(100 * min(max(done, 0), 1))


async def stoppable(work: Callable[[], _T]) -> _T:
    """Work in a thread, which a cancellation ends at its next `report`."""
    token = _cancelled.set(cancelled := Event())
    try:
        return await asyncio.to_thread(work)
    finally:
        cancelled.set()
        _cancelled.reset(token)


async def followed(
    work: Coroutine[Any, Any, _T], note: Callable[[WorkProgress], Awaitable[None]]
) -> _T:
    """Do the work, and keep giving `note` what it reports. If `note` raises, the work ends."""
    context, progress = copy_context(), WorkProgress()
    context.run(_progress.set, progress)
    task = asyncio.create_task(work, context=context)
    try:
        while not (await asyncio.wait([task], timeout=_NOTE_SECONDS))[0]:
            await note(WorkProgress(progress.step, progress.percent))
        return task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
