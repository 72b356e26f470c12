"""What the site asks of the record beyond `Catalog`. Each query first passes its checks."""

from truemark.engine.rulebook import Rulebook
from truemark.record.head import parsed_rulebook
from truemark_publication.web.request import SiteRequest, not_found


def rulebook_document(visit: SiteRequest, version: int) -> str:
    if (document := visit.catalog.documents(visit.ticker).get(version)) is None:
        raise not_found(f"{visit.ticker}'s rulebook has no version {version}")
    return document


def rulebook_version(visit: SiteRequest, version: int) -> Rulebook:
    return parsed_rulebook(rulebook_document(visit, version))
