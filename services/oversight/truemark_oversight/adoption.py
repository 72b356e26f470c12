"""Bringing the rows that the first release wrote into the chain of actions."""

import asyncio
import logging

from truemark.record.database import Database, persistently
from truemark.record.logged_rows import adopt_rows, are_rows_adopted
from truemark.runtime.bus import Bus
from truemark.runtime.membership import HEARTBEAT_SECONDS

# The replicas leave in it the lowest engine version among them. The first release's is 0.
_VERSION_MARK = "engine"

_log = logging.getLogger(__name__)


async def adopt_after_upgrade(bus: Bus, database: Database) -> None:
    """It waits until no replica of that release is left, as those write without fingerprints.

    One that was out of touch with the bus may be heard later. Adoption is then due again.
    """
    is_due = not await persistently(are_rows_adopted, database)
    is_waiting = False
    while True:
        version = await bus.mark(bus.service, _VERSION_MARK)
        if version == 0 and not is_waiting:
            _log.info("waiting for the first release's replicas to stop, to adopt their rows")
        is_waiting = version == 0
        if is_waiting:
            is_due = True
        elif version and is_due:
            await persistently(adopt_rows, database)
            _log.info("adopted the record's rows into the log of actions")
            is_due = False
        await asyncio.sleep(HEARTBEAT_SECONDS)
