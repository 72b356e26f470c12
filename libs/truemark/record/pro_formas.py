"""One index's pro-formas in the record: which one stood when, and each one's revisions."""

from sqlalchemy import select

from truemark.record import tables
from truemark.record.database import Database
from truemark.v1.levels_pb2 import Composition, ProForma
from truemark.wire.mapping import instant


class ProFormas:
    """Those that were released by the log's `clock`. An index has a few dozen a year at most."""

    def __init__(self, database: Database, ticker: str, clock: int) -> None:
        self._database = database
        self._ticker = ticker
        table = tables.pro_formas
        query = select(table.c.message).where(table.c.ticker == ticker, table.c.for_public <= clock)
        rows = database.rows(query.order_by(table.c.for_public, table.c.time, table.c.revision))
        # In the order of their release, so a later one only ever comes last.
        self.released = [ProForma.FromString(row.message) for row in rows]

    def pending_at(self, at: int) -> ProForma | None:
        """The next rebalance as it stood at an instant, in its latest correction."""
        by_review: dict[int, ProForma] = {}
        for each in self.released:
            stood = by_review.get(instant(each.review))
            corrects_it = each.is_correction and stood is not None and stood.time == each.time
            if corrects_it or instant(each.announced) <= at:
                by_review[instant(each.review)] = each
        pending = (each for _, each in sorted(by_review.items()) if self._is_pending(each, at))
        return next(pending, None)

    def of_day(self, close: int, following: int) -> list[ProForma]:
        """Those that were announced and pending between two closes, and their later corrections."""
        pending = [each for each in self.released if self._is_pending(each, close)]
        # By review: when the one that stood at the close was issued.
        standing = {instant(p.review): _issued(p) for p in pending if _issued(p) <= close}
        reviews, found = set[int](), []
        for each in pending:
            # The last change can come with the rebalance itself.
            is_in_time = instant(each.announced) < following or (
                instant(each.announced) == instant(each.time) == instant(each.effect) == following
            )
            review = instant(each.review)
            is_later = each.is_correction and review in reviews
            if is_later or (is_in_time and _issued(each) >= standing.get(review, close)):
                reviews.add(review)
                found.append(each)
        return found

    def revisions_of(self, pro_forma: ProForma) -> list[ProForma]:
        """All that were released of the same review, oldest first."""
        return [each for each in self.released if each.review == pro_forma.review]

    def _is_pending(self, pro_forma: ProForma, at: int) -> bool:
        if not pro_forma.is_put_off:
            return at < instant(pro_forma.effect)
        table = tables.compositions
        since = table.c.time.between(instant(pro_forma.time), at)
        rows = self._database.rows(
            select(table.c.message).filter_by(ticker=self._ticker).where(since)
        )
        reasons = (Composition.FromString(row.message).reason.split("; ") for row in rows)
        return not any("rebalance" in each for each in reasons)


def _issued(pro_forma: ProForma) -> int:
    return instant(pro_forma.announced if pro_forma.is_correction else pro_forma.time)
