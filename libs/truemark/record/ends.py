"""Which indices have ended."""

from sqlalchemy import func, select

from truemark.engine.rulebook import Rulebook
from truemark.engine.upcoming import last_close
from truemark.record.database import Database
from truemark.record.head import head_in, latest_rulebooks
from truemark.record.tables import rulebooks


def ended_by(rulebook: Rulebook, clock: int) -> int | None:
    """The instant of an index's last close, once that has been calculated."""
    last = last_close(rulebook)
    return last if last <= clock - rulebook.price.grace else None


class EndedIndices:
    """For one who asks often. It reads the rulebooks again only when there is a new one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._count = 0
        self._ending: list[Rulebook] = []

    def now(self) -> dict[str, int]:
        """The last close of each."""
        with self._database.reading() as connection:
            clock = head_in(connection).clock
            count = connection.scalar(select(func.count()).select_from(rulebooks)) or 0
            if count != self._count:
                self._ending = [each for each in latest_rulebooks(connection).values() if each.end]
                self._count = count
        return {each.ticker: at for each in self._ending if (at := ended_by(each, clock))}
