"""Announcements, for one index or for all."""

from truemark_publication.web.request import Facts, SiteRequest

_PAGE, _MAX_PAGE = 50, 500


def notices(visit: SiteRequest) -> Facts:
    limit = visit.number("limit", _PAGE, _MAX_PAGE)
    found = visit.catalog.bulletins(
        visit.ticker or None, before_id=visit.number("before", 0), limit=limit + 1
    )
    return {"notices": found[:limit], "next_before": found[limit - 1].id if found[limit:] else None}


def latest_notices(visit: SiteRequest) -> Facts:
    return {"notices": visit.catalog.bulletins(limit=4)}
