"""The loop that merges the archive's old segments into packs."""

import asyncio
import logging
import time

from truemark.archive.packing import Packer
from truemark.archive.segments import Archive
from truemark.backoff import Backoff
from truemark.engine.instants import DAY
from truemark.errors import InputError, UnavailableError
from truemark.runtime.bus import Bus
from truemark.runtime.membership import common_engine_version

# Replicas with an earlier engine cannot read packs.
_FIRST_ENGINE_WITH_PACKS = 1
_ROUND_SECONDS = 60

_log = logging.getLogger(__name__)


async def keep_packing(bus: Bus, archive: Archive, round_seconds: float = _ROUND_SECONDS) -> None:
    """Nothing depends on packing, so a failure only puts it off, for longer each time."""
    packer, backoff, said = Packer(archive), Backoff(round_seconds, 60 * round_seconds), ""
    while True:
        await asyncio.sleep(backoff.next_delay())
        try:
            if obstacle := await _obstacle(bus, archive):
                if obstacle != said:
                    _log.info("the archive is not being packed", extra={"cause": obstacle})
            else:
                steps = packer.steps(time.time_ns() - DAY)
                # A thread cannot be cancelled, so it gets one step at a time.
                while await asyncio.to_thread(next, steps, True) is None:
                    pass
                backoff.reset()
            said = obstacle
        except (InputError, UnavailableError) as error:
            _log.warning("the archive could not be packed", extra={"error": str(error)})


async def _obstacle(bus: Bus, archive: Archive) -> str:
    if await common_engine_version(bus) < _FIRST_ENGINE_WITH_PACKS:
        return "not every service is known to run a release that reads packs"
    return await asyncio.to_thread(archive.store.why_files_stay)
