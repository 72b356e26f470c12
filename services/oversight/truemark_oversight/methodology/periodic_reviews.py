"""Periodic reviews of each index's methodology, on the log's clock."""

from sqlalchemy import select

from truemark.engine.plan import Plan
from truemark.errors import NotAllowedError
from truemark.record.actions import exclusive, log_action
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.logged_rows import insert_logged
from truemark.record.staff import Person
from truemark.record.tables import periodic_reviews
from truemark.v1.methodology_service_pb2 import PeriodicReview
from truemark.wire.mapping import instant, timestamp
from truemark_oversight.governance.conflicts import conflict_in
from truemark_oversight.proposals import checked_text


def reviews_due(database: Database) -> list[PeriodicReview]:
    """Counted from the last review, or else from the first value. An ended index has none."""
    catalog, found = Catalog(database, EVERY_SUBSCRIBER), []
    rows = database.rows(select(periodic_reviews).order_by(periodic_reviews.c.id))
    latest = {row.ticker: row for row in rows}
    for listing in catalog.listings():
        rulebook, last = listing.rulebook, latest.get(listing.rulebook.ticker)
        if Plan(rulebook).end > catalog.clock:
            every = rulebook.changes.review_every
            due = (last.time if last else listing.start) + every
            review = PeriodicReview(
                ticker=rulebook.ticker,
                every=str(every),
                due=timestamp(due),
                overdue=catalog.clock > due,
            )
            if last:
                review.last.CopyFrom(timestamp(last.time))
                review.reviewer, review.findings = last.reviewer, last.findings
            found.append(review)
    return sorted(found, key=lambda each: (instant(each.due), each.ticker))


def record_review(database: Database, person: Person, ticker: str, findings: str) -> int:
    """Returns when the next is due."""
    findings, catalog = checked_text("finding", findings), Catalog(database, EVERY_SUBSCRIBER)
    rulebook = catalog.rulebook(ticker)
    facts = {"ticker": ticker, "findings": findings}
    with exclusive(database) as connection:
        if conflict_in(connection, person.name, [ticker]):
            raise NotAllowedError(f"you have declared a conflict of interest in {ticker}")
        row = facts | {"time": catalog.clock, "reviewer": person.name}
        insert_logged(connection, periodic_reviews.insert().values(row))
        log_action(connection, person.name, "review_methodology", **facts, version=rulebook.version)
    return catalog.clock + rulebook.changes.review_every
