"""One index's pro-formas in the record: which one stood when, and each one's revisions."""

from sqlalchemy import select

from truemark.record import tables
from truemark.record.database import Database
from truemark.v1.levels_pb2 import ProForma
from truemark.wire.mapping import instant


class ProFormas:
    """Those that were released by the log's `clock`. An index has a few dozen a year at most."""

    def __init__(self, database: Database, ticker: str, clock: int) -> None:
        table = tables.pro_formas
        query = select(table.c.message).where(table.c.ticker == ticker, table.c.for_public <= clock)
        rows = database.rows(query.order_by(table.c.for_public, table.c.time, table.c.revision))
        # In the order of their release, so a later one only ever comes last.
        self.released = [ProForma.FromString(row.message) for row in rows]

    def pending_at(self, at: int) -> ProForma | None:
        """The next rebalance as it stood at an instant, in its latest correction."""
        by_review: dict[int, ProForma] = {}
        for each in self.released:
            review = instant(each.review)
            if instant(each.announced) <= at or (each.is_correction and review in by_review):
                by_review[review] = each
        pending = [each for _, each in sorted(by_review.items()) if _is_pending(each, at)]
        # One that was withdrawn must not hide the one that takes its place.
        return min(pending, key=lambda each: not each.targets, default=None)

    def of_day(self, close: int, following: int) -> list[ProForma]:
        """Those that stood between two closes, and their later corrections.

        A file is named by its place here, so a later release only ever adds to the end.
        """
        # By review: the one that stood at the close, even if its announcement was still to come.
        standing = {instant(p.review): p for p in self.released if _issued(p) <= close}
        announced, listed, found = set[int](), set[int](), []
        for each in self.released:
            review = instant(each.review)
            if _is_announced_by(each, following):
                announced.add(review)
            elif not (each.is_correction and review in announced):
                continue
            is_outdated = _issued(each) <= close and each is not standing[review]
            if not is_outdated and (review in listed or _is_pending(each, close)):
                listed.add(review)
                found.append(each)
        return found

    def revisions_of(self, pro_forma: ProForma) -> list[ProForma]:
        """All that were released of the same review, oldest first."""
        return [each for each in self.released if each.review == pro_forma.review]


def _is_pending(pro_forma: ProForma, at: int) -> bool:
    return pro_forma.is_put_off or at < instant(pro_forma.effect)


def _is_announced_by(pro_forma: ProForma, close: int) -> bool:
    """The last change can come with the rebalance itself."""
    announced = instant(pro_forma.announced)
    is_made = announced == instant(pro_forma.effect) and not pro_forma.is_put_off
    return announced < close or (announced == close and is_made)


def _issued(pro_forma: ProForma) -> int:
    return instant(pro_forma.announced if pro_forma.is_correction else pro_forma.time)
