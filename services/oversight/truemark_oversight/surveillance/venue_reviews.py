"""Venue reviews: what can be measured is filled in, and people judge each venue and criterion."""

import time
from collections import Counter
from collections.abc import Collection
from decimal import Decimal

from msgspec import Struct
from sqlalchemy import Connection, func, or_, select, update

from truemark.engine.decimals import exact, rounded, total
from truemark.engine.instants import DAY, floor_to, local_date
from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import exclusive, log_action
from truemark.record.database import Database
from truemark.record.logged_rows import insert_logged, update_logged
from truemark.record.staff import Person, Role
from truemark.record.tables import cases, scorecards, venue_judgements
from truemark.v1.oversight_service_pb2 import VenueJudgement, VenueReview
from truemark_oversight.context import row_message
from truemark_oversight.governance.conflicts import conflict_in
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import (
    Incident,
    alert,
    checked_note,
    get_case,
    open_case_row,
    write_incident,
)
from truemark_oversight.surveillance.scorecards import Score, card, scores_between

KIND = "venue_review"
# Numbered as in section 3.7 of the BlockchainX methodology.
CRITERIA = {
    1: "Has run as a crypto exchange for two years or more",
    2: "Has charged for trades, deposits and withdrawals throughout a month",
    3: "Trades enough in a month",
    4: "Has sent sound market data for a month or more",
    5: "Has let customers pay USD in and out for a month or more",
    6: "Is incorporated where investors are well protected",
    7: "Keeps the rules on knowing customers and on money laundering",
    8: "Has said who owns it and how it is organised",
    9: "Passes the index committee's review of its market and operational risks",
}
_BY_COMMITTEE = 9
_DAYS = 30


class DueReview(Struct, frozen=True):
    """A review of the venues, which falls due when a random rebalance's window opens."""

    time: int
    tickers: list[str]
    venues: list[str]
    # Then every venue with a recent scorecard is reviewed too.
    takes_any_venue: bool = False


@exact
def open_review(database: Database, due: DueReview) -> None:
    """Safe to repeat. With no venue to judge, as on vendor prices, there is no review."""
    until = floor_to(due.time, DAY)
    with exclusive(database) as connection:
        scores = scores_between(connection, until - _DAYS * DAY, until)
        venues = {*due.venues, *(score.venue for score in scores if due.takes_any_venue)}
        if not venues:
            return
        facts = {venue: _measure(connection, venue, scores, due.time) for venue in sorted(venues)}
        rows = [[v, str(n), text] for v, found in facts.items() for n, text in found.items()]
        incident = Incident(
            KIND,
            local_date(due.time).isoformat(),
            due.time,
            f"a review of {len(venues)} venues is due, for the rebalance of "
            f"{', '.join(due.tickers)}",
            due.time,
            [Exhibit(f"Measured over {_DAYS} days", ["venue", "criterion", "measured"], rows)],
        )
        if (number := write_incident(database, connection, incident)) is None:
            return
        blanks = [
            {"case_id": number, "venue": venue, "criterion": n, "measured": found.get(n, "")}
            for venue, found in facts.items()
            for n in CRITERIA
        ]
        insert_logged(connection, venue_judgements.insert().values(blanks))
    alert(incident)


def get_review(database: Database, number: int) -> VenueReview:
    """Number 0 is the latest."""
    table = venue_judgements
    number = number or database.scalar(select(func.max(table.c.case_id)))
    if not number:
        raise InputError("no venue review has been due yet")
    case = get_case(database, number)
    if case.kind != KIND:
        raise InputError(f"case {number} is not a venue review")
    query = select(table).filter_by(case_id=number).order_by(table.c.venue, table.c.criterion)
    judgements = [
        row_message(VenueJudgement, row, question=CRITERIA[row.criterion])
        for row in database.rows(query)
    ]
    return VenueReview(case=case, judgements=judgements)


def judge(
    database: Database,
    person: Person,
    number: int,
    venue: str,
    criteria: Collection[int],
    *,
    met: bool,
    note: str,
) -> VenueReview:
    note, table = checked_note(note), venue_judgements
    if not criteria or not set(criteria) <= CRITERIA.keys():
        raise InputError(f"name one or more of the criteria 1 to {len(CRITERIA)}")
    if _BY_COMMITTEE in criteria and Role.COMMITTEE not in person.roles:
        raise NotAllowedError(f"criterion {_BY_COMMITTEE} is for the committee to judge")
    with exclusive(database) as connection:
        if open_case_row(connection, number).kind != KIND:
            raise InputError(f"case {number} is not a venue review")
        venues = set(connection.scalars(select(table.c.venue).filter_by(case_id=number)))
        if venue not in venues:
            raise InputError(f"{venue!r} is not in this review; it has {', '.join(sorted(venues))}")
        if conflict_in(connection, person.name, [venue]):
            raise NotAllowedError(f"{person.name} has declared a conflict in {venue}")
        judged = update(table).filter_by(case_id=number, venue=venue)
        judged = judged.where(table.c.criterion.in_(set(criteria)))
        update_logged(
            connection, judged, met=met, note=note, judged_by=person.name, judged=time.time_ns()
        )
        facts = {"case": number, "venue": venue, "criteria": sorted(set(criteria))}
        log_action(connection, person.name, "judge_venue", **facts, met=met, note=note)
    return get_review(database, number)


def _measure(connection: Connection, venue: str, scores: list[Score], at: int) -> dict[int, str]:
    """By criterion."""
    own = [score for score in scores if score.venue == venue]
    if not (days := sum(score.minutes_heard > 0 for score in own)):
        return dict.fromkeys((3, 4), f"no trade or quote in {_DAYS} days")
    figures = card(own, total(score.volume for score in scores))
    heard = select(func.min(scorecards.c.day)).where(scorecards.c.minutes_heard > 0)
    first = connection.execute(heard.where(scorecards.c.venue == venue)).scalar_one()
    recent = select(cases.c.kind).where(
        cases.c.subject == venue,
        cases.c.began <= at,
        or_(cases.c.ended.is_(None), cases.c.ended > at - _DAYS * DAY),
    )
    kinds = sorted(Counter(connection.scalars(recent)).items())
    return {
        1: f"in the log since {local_date(first)}",
        3: f"{Decimal(figures.volume):,.0f} USD, {_share(figures.volume_share)} of all venues",
        4: f"heard on {days} days, availability {_share(figures.availability)}, mean deviation "
        f"{_share(figures.mean_deviation)}, largest {_share(figures.max_deviation)}",
        9: f"cases: {', '.join(f'{count} {kind}' for kind, count in kinds) or 'none'}",
    }


def _share(fraction: str) -> str:
    return f"{rounded(Decimal(fraction) * 100, 2):f}%" if fraction else "unknown"
