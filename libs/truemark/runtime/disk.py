"""How full a disk is, and how long it will last."""

import asyncio
import logging
import shutil
import time
from collections import deque
from math import inf
from pathlib import Path

from prometheus_client import Gauge

from truemark.runtime.service import Runtime

USED = Gauge("truemark_disk_used_bytes", "Space in use on a volume's disk.", ["volume"])
FREE = Gauge("truemark_disk_free_bytes", "Space left on a volume's disk.", ["volume"])
DAYS_LEFT = Gauge(
    "truemark_disk_days_left", "Days until the disk is full, at the last day's rate.", ["volume"]
)

# As in the alert DiskFilling.
WARNING_DAYS = 14

_SAMPLE_SECONDS = 60
_HOUR, _DAY = 3600, 86_400

_log = logging.getLogger(__name__)


def used_and_free(folder: Path) -> tuple[int, int]:
    """In bytes, of the disk that holds the folder, or that will once it is made."""
    folder = folder.absolute()
    usage = shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists()))
    return usage.used, usage.free


class DiskForecast:
    """When a disk will be full, from how its free space has fallen over the last day."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque()

    def days_left(self, now: float, free: int) -> float:
        """Infinite while it is not filling, and for the first hour, which a burst could sway."""
        # Room that was made would hide the rate for a whole day.
        if self._samples and free > self._samples[0][1]:
            self._samples.clear()
        self._samples.append((now, free))
        while now - self._samples[0][0] > _DAY:
            self._samples.popleft()
        then, free_then = self._samples[0]
        if now - then < _HOUR or free >= free_then:
            return inf
        return free / (free_then - free) * (now - then) / _DAY


async def watch_disk(runtime: Runtime, volume: str, folder: Path) -> None:
    """Keep a volume's gauges, and the service's warning about it, up to date."""
    forecast = DiskForecast()
    while True:
        try:
            used, free = await asyncio.to_thread(used_and_free, folder)
        except OSError as error:
            _log.warning("the disk cannot be measured", extra={"error": str(error)})
        else:
            days = forecast.days_left(time.monotonic(), free)
            for gauge, value in ((USED, used), (FREE, free), (DAYS_LEFT, days)):
                gauge.labels(volume).set(value)
            warning = f"the disk of {folder} will be full in {days:.1f} days, at its present rate"
            runtime.warnings["disk"] = warning if days < WARNING_DAYS else ""
        await asyncio.sleep(_SAMPLE_SECONDS)
