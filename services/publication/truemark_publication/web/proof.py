"""What lets an outsider check a level: its evidence, and the signing keys."""

from starlette.requests import Request
from starlette.responses import Response

from truemark.audit.collect_inputs import NoEvidenceError
from truemark.record.signatures import record_keys
from truemark.runtime.rate_limit import client
from truemark.wire.mapping import instant
from truemark_publication.proof.evidence import evidence_for
from truemark_publication.web.downloads import Download, DownloadResponse, marked
from truemark_publication.web.formatting import iso
from truemark_publication.web.levels import level_at
from truemark_publication.web.request import Facts, SiteRequest, not_found
from truemark_publication.web.site import Site

_PART_BYTES = 256 * 1024


def signing_keys(visit: SiteRequest) -> Facts:
    """Oldest first. The last one signs."""
    with visit.database.reading() as connection:
        return {"keys": record_keys(connection)}


async def evidence(site: Site, request: Request) -> Response:
    with site.evidence.entered(client(request)):
        visit, level = await site.answer(request, lambda visit: (visit, level_at(visit)))
        try:
            data = await evidence_for(
                site.publication, visit.catalog, level.ticker, instant(level.time)
            )
        except NoEvidenceError as error:
            raise not_found(str(error)) from None
    name = f"{iso(level.time).replace(':', '')}-evidence.json"
    headers = await site.off_loop(lambda: marked(visit, name))
    parts = (data[start : start + _PART_BYTES] for start in range(0, len(data), _PART_BYTES))
    return DownloadResponse(site, request, Download(headers, parts, "application/json"))
