"""The daily files that a visitor may have."""

from hashlib import sha256

from starlette.responses import Response

from truemark.engine.instants import local_date
from truemark_publication.files.daily_files import ViewerFiles
from truemark_publication.web.downloads import attachment
from truemark_publication.web.request import Facts, SiteRequest, not_found

_DAYS, _MOST_DAYS = 10, 31


def daily_files(visit: SiteRequest) -> Facts:
    shelf, ticker = ViewerFiles(visit.database, visit.catalog), visit.ticker
    limit = visit.number("limit", _DAYS, _MOST_DAYS)
    before = local_date(visit.since("before")) if visit.parameters.get("before") else None
    days = shelf.days(ticker, before=before, limit=limit + 1)
    return {
        "days": [
            {
                "date": day,
                "files": [
                    {
                        "name": file.name,
                        "bytes": len(file.content),
                        "sha256": sha256(file.content).hexdigest(),
                    }
                    for file in shelf.files(ticker, day)
                ],
            }
            for day in days[:limit]
        ],
        "next_before": days[limit - 1] if days[limit:] else None,
    }


def daily_file(visit: SiteRequest) -> Response:
    """It keeps the name that its manifest knows it by, and says inside if it is simulated."""
    file = ViewerFiles(visit.database, visit.catalog).read(visit.ticker, visit.parameters["name"])
    if file is None:
        raise not_found(f"{visit.ticker} has no such file")
    return Response(file.content, headers=attachment(file.name), media_type=file.media_type)
