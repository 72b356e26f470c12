"""Running a live source in a test: a clock moved by hand, and a sink that keeps everything."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Clock:
    now: int

    def __call__(self):
        return self.now


class SetAside(NamedTuple):
    reason: str
    detail: str
    raw: bytes


class Recording:
    def __init__(self):
        self.records = []
        self.aside = []

    def record(self, record):
        self.records.append(record)

    async def logged(self):
        pass

    def set_aside(self, reason, detail, raw):
        self.aside.append(SetAside(reason, detail, raw))


async def until(condition, meanwhile=None):
    async with asyncio.timeout(30):
        while not condition():
            if meanwhile:
                meanwhile()
            await asyncio.sleep(0.002)


@asynccontextmanager
async def delivering(source, sink):
    """Yields the sink. The test fails if the source has stopped by itself."""
    task = asyncio.create_task(source.run(sink))
    try:
        yield sink
        assert not task.done()
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
