"""A level's evidence, from the archive and from what only the bus has yet."""

import asyncio
from datetime import date
from pathlib import Path

from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.audit.build_evidence import disclosed_level, evidence_file
from truemark.audit.collect_inputs import NoEvidenceError
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.errors import UnavailableError
from truemark.record.catalog import Catalog
from truemark.runtime.bus import Bus
from truemark.runtime.settings import from_environment
from truemark.runtime.whole_log import GapError, archived_log, current_log
from truemark.signing.keys import Keyring
from truemark.wire.mapping import instant
from truemark_publication.context import PublicationContext
from truemark_publication.proof.settings import ProofSettings

_MAX_TAIL_BYTES = 256 * 1024**2
_BUS_SECONDS = 30


async def evidence_for(
    publication: PublicationContext,
    catalog: Catalog,
    ticker: str,
    at: int | date,
    revision: int | None = None,
) -> bytes:
    """For the last level at or before an instant, or for a day's close.

    Raises UnknownIndexError if there is none, NotEntitledError under embargo, NoEvidenceError (an
    InputError) with the reason why a level has no evidence, and UnavailableError.
    """
    level = await asyncio.to_thread(disclosed_level, catalog, ticker, at, revision)
    settings = from_environment(ProofSettings, publication.runtime.environ)
    if settings.archive is None:
        raise NoEvidenceError("this server gives no evidence, as TRUEMARK_ARCHIVE is not set")
    archive = Archive(open_store(settings.archive))
    try:
        async with asyncio.timeout(_BUS_SECONDS):
            log = await _log_past(publication.runtime.bus, archive, instant(level.time) + MAX_GRACE)
    except TimeoutError:
        raise UnavailableError(
            "the archive lacks the inputs, and the bus does not have them"
        ) from None
    keyring = Keyring(Path(settings.signing_keys))
    return await asyncio.to_thread(evidence_file, publication.database, keyring, log, level)


async def _log_past(bus: Bus, archive: Archive, time: int) -> LogSearch:
    log = await archived_log(archive)
    if (await asyncio.to_thread(log.clock_at, log.last))[1] >= time:
        return log
    try:
        return await current_log(bus, archive, _MAX_TAIL_BYTES)
    except GapError:
        raise NoEvidenceError(
            "this server's TRUEMARK_ARCHIVE is not the archive that oversight keeps"
        ) from None
