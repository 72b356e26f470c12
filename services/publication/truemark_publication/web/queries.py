"""What the site asks of the record beyond `Catalog`. Each query first passes its checks."""

from sqlalchemy import BigInteger, ColumnElement, cast, literal, select

from truemark.engine.rulebook import Rulebook
from truemark.record.levels import level_message
from truemark.record.releases import parsed_rulebook
from truemark.record.tables import published as tables
from truemark.v1.levels_pb2 import Level
from truemark_publication.web.request import SiteRequest, not_found

_levels = tables.levels


def last_levels(visit: SiteRequest, end: int, *, limit: int, closes_only: bool) -> list[Level]:
    """Latest first."""
    ticker = visit.rulebook.ticker
    wanted: list[ColumnElement[bool]] = [_levels.c.ticker == ticker, _levels.c.time <= end]
    if closes_only:
        wanted.append(_levels.c.is_close == True)  # noqa: E712
    query = select(_levels.c.time).where(*wanted).distinct()
    with visit.database.reading() as connection:
        times = connection.scalars(query.order_by(_levels.c.time.desc()).limit(limit)).all()
    if not times:
        return []
    found = visit.catalog.history(ticker, times[-1], times[0], limit=limit, closes_only=closes_only)
    return found[::-1]


def sampled_levels(visit: SiteRequest, start: int, end: int, count: int) -> list[Level]:
    """The first level from each of `count` even steps: one seek each, however long the record."""
    rulebook, step = visit.rulebook, (end - start) // count + 1
    grid = select(cast(literal(start), BigInteger).label("at")).cte(recursive=True)
    grid = grid.union_all(select(grid.c.at + step).where(grid.c.at + step <= end))
    sought = _levels.alias()
    first = (
        select(sought.c.time)
        .where(sought.c.ticker == rulebook.ticker, sought.c.time.between(grid.c.at, end))
        .order_by(sought.c.time)
        .limit(1)
        .correlate(grid)
        .scalar_subquery()
    )
    columns = [column for column in _levels.c if column.name != "workings"]
    with visit.database.reading() as connection:
        times = set(connection.scalars(select(first).select_from(grid))) - {None}
        rows = connection.execute(
            select(*columns).where(_levels.c.ticker == rulebook.ticker, _levels.c.time.in_(times))
        ).all()
    revised = {row.time: row for row in sorted(rows, key=lambda row: (row.time, row.revision))}
    levels = (level_message(row, simulated=visit.catalog.simulated) for row in revised.values())
    return [visit.catalog.shown(rulebook, level) for level in levels]


def rulebook_document(visit: SiteRequest, version: int) -> str:
    if (document := visit.catalog.documents(visit.ticker).get(version)) is None:
        raise not_found(f"{visit.ticker}'s rulebook has no version {version}")
    return document


def rulebook_version(visit: SiteRequest, version: int) -> Rulebook:
    return parsed_rulebook(rulebook_document(visit, version))
