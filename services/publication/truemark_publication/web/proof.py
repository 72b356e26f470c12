"""Facts with which an outsider checks the record: its keys and its checkpoints."""

from truemark_publication.web.rendering import Facts
from truemark_publication.web.site import SiteRequest

_CHECKPOINTS, _MOST_CHECKPOINTS = 50, 500


def signing_keys(request: SiteRequest) -> Facts:
    return {"keys": request.catalog.signing_keys()}


def checkpoints(request: SiteRequest) -> Facts:
    limit = request.number("limit", _CHECKPOINTS, _MOST_CHECKPOINTS)
    found = request.catalog.checkpoints(limit + 1, request.number("before", 0))
    next_before = found[limit - 1].number if found[limit:] else None
    return {"checkpoints": found[:limit], "next_before": next_before}


def latest_checkpoint(request: SiteRequest) -> Facts:
    return {"checkpoint": next(iter(request.catalog.checkpoints(1)), None)}
