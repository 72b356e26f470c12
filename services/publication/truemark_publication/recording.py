"""From calculation's frames to the signed record."""

import asyncio
import collections
import logging
import time
from contextlib import aclosing
from functools import partial
from pathlib import Path

from msgspec import Struct
from prometheus_client import Counter, Histogram

from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.engine.results import LevelFrame
from truemark.errors import InputError
from truemark.record.checkpoints import sign_checkpoints
from truemark.record.database import persistently
from truemark.record.head import read_head, record_keys
from truemark.record.writer import record_frame
from truemark.runtime import metrics
from truemark.runtime.backlog import Backlog
from truemark.runtime.frames import FrameReader
from truemark.runtime.log_reader import keeping_up, restarting, wait_for_origin
from truemark.runtime.telemetry import span
from truemark.settings import from_environment
from truemark.signing.keys import Keyring
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.frames import LEVELS
from truemark_publication.context import PublicationContext, PublicationPart

PUBLISHED = Counter("truemark_published_levels", "Levels written to the record.", ["status"])
DELAY = Histogram(
    "truemark_publication_delay_seconds",
    "From the clock entry that completes a level to the level being in the record.",
    buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60),
)

_SIGNING_SECONDS = 2

_log = logging.getLogger(__name__)


class ProofSettings(Struct, frozen=True, kw_only=True):
    # A folder of private keys, the same for all replicas.
    signing_keys: str
    # Without it there is no evidence. Reading is enough.
    archive: str | None = None


class Recorder(PublicationPart):
    """Signs and records each frame of levels. Every replica tries, and the first write counts."""

    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        settings = from_environment(ProofSettings, publication.runtime.environ)
        self._keyring = Keyring(Path(settings.signing_keys))

    async def prepare(self) -> None:
        await persistently(self._check_key)

    async def run(self) -> None:
        with self.publication.runtime.reading() as backlog:
            await restarting(partial(self._record, backlog))

    async def lead(self) -> None:
        """Sign the checkpoints that oversight makes."""
        said = ""
        while True:
            await asyncio.sleep(_SIGNING_SECONDS)
            try:
                await persistently(sign_checkpoints, self.publication.database, self._keyring)
            except CheckFailedError as error:
                if said != (said := str(error)):
                    _log.error("a checkpoint was not signed", extra={"error": said})

    def _check_key(self) -> None:
        with self.publication.database.reading() as connection:
            keys = record_keys(connection)
        if not keys:
            self._keyring.first()
        elif self._keyring.find(keys[-1].public_key) is None:
            raise InputError(
                f"the record is signed by the key {keys[-1].public_key}, whose private half is not "
                f"in {self._keyring.folder}; put it back, or set TRUEMARK_SIGNING_KEYS"
            )

    async def _record(self, backlog: Backlog) -> None:
        runtime, database = self.publication.runtime, self.publication.database
        # Another replica may have recorded frames that this one will never see.
        self.publication.subscriptions.announce(None)
        head = await persistently(read_head, database)
        runtime.reached(head.position, head.clock, finished=head.final)
        origin = await wait_for_origin(runtime.bus)
        head.check_log(origin.log_id, origin.mode)
        async with (
            keeping_up(runtime.bus, head.position) as place,
            aclosing(FrameReader(runtime.bus, LEVELS)) as frames,
        ):
            while True:
                frame = await frames.after(place.position)
                stamp = frame.stamp
                with (
                    backlog.handling(frames.message, is_replay=stamp.mode is Mode.REPLAY),
                    span("publish", frames.headers, position=stamp.position),
                    metrics.FRAME_SECONDS.time(),
                ):
                    if await persistently(record_frame, database, frame, self._keyring):
                        _count(frame)
                    self.publication.subscriptions.announce(frame)
                place.position = stamp.position
                runtime.reached(stamp.position, stamp.clock.time, finished=stamp.clock.final)


def _count(frame: LevelFrame) -> None:
    for status, count in collections.Counter(level.status for level in frame.levels).items():
        PUBLISHED.labels(status.value).inc(count)
    if frame.levels and frame.stamp.mode is not Mode.REPLAY:
        DELAY.observe((time.time_ns() - frame.stamp.clock.time) / SECOND)
