"""The announcements that a frame gives rise to: rebalances, disruptions and corrections."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from enum import StrEnum
from functools import partial
from typing import Any

from msgspec.structs import asdict
from sqlalchemy import Connection, select

from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level, LevelFrame, ProForma, Status
from truemark.engine.rulebook import Rulebook
from truemark.record import tables
from truemark.record.embargo import Release, release_of_basket
from truemark.record.levels import for_each_index
from truemark.v1 import levels_pb2

_DISRUPTED = (Status.CARRIED, Status.FROZEN, Status.UNAVAILABLE)
# As they were announced: a later revision neither begins a disruption nor ends one.
_LAST_STATUSES = for_each_index(
    tables.levels.c.time.desc(), tables.levels.c.revision == 0, column=tables.levels.c.status
)

_LISTED_CLOSES = 50


class BulletinKind(StrEnum):
    REBALANCE = "rebalance"
    DISRUPTION = "disruption"
    CORRECTION = "correction"
    METHODOLOGY = "methodology"


def bulletin_row(
    ticker: str,
    kind: BulletinKind,
    time: int,
    title: str,
    text: str,
    release: Release | None = None,
) -> dict[str, Any]:
    facts = {"ticker": ticker, "kind": kind.value, "time": time, "title": title, "text": text}
    return facts | asdict(release or Release(time, time))


def bulletins_for(
    connection: Connection, frame: LevelFrame, rulebooks: Mapping[str, Rulebook]
) -> list[dict[str, Any]]:
    # Only a restatement's frame takes no time. What it holds is news of the past.
    if frame.stamp.since == frame.stamp.clock.time:
        return list(_corrections(connection, frame, rulebooks))
    rows = [
        *_announcements(connection, frame.pro_formas),
        *_rebalances(connection, frame, rulebooks),
        *_disruptions(connection, frame.levels),
    ]
    return sorted(rows, key=lambda row: (row["time"], row["ticker"]))


def _corrections(
    connection: Connection, frame: LevelFrame, rulebooks: Mapping[str, Rulebook]
) -> Iterator[dict[str, Any]]:
    clock = frame.stamp.clock.time
    for ticker in sorted({c.ticker for c in frame.compositions} | {v.ticker for v in frame.levels}):
        levels = [each for each in frame.levels if each.ticker == ticker]
        baskets = [each for each in frame.compositions if each.ticker == ticker]
        # A reason may name members, so the public waits for the latest basket that it is about.
        last = max([each.time for each in levels] + [each.time for each in baskets])
        release = Release(clock, max(clock, release_of_basket(rulebooks[ticker], last).for_public))
        text = _correction_text(connection, levels, baskets)
        yield bulletin_row(
            ticker, BulletinKind.CORRECTION, clock, f"{ticker} is corrected", text, release
        )


def _announcements(
    connection: Connection, pro_formas: Iterable[ProForma]
) -> Iterator[dict[str, Any]]:
    """Any directive renews a pending pro-forma. Only a change is news."""
    table, said = tables.bulletins, dict[str, str]()
    for coming in pro_formas:
        title = f"{coming.ticker} will be rebalanced at {rfc3339(coming.effect)}"
        text = _weights("Target weights", ((each.asset, each.weight) for each in coming.targets))
        query = select(table.c.text).where(table.c.ticker == coming.ticker, table.c.title == title)
        before = said.get(title) or connection.scalar(query.order_by(table.c.id.desc()).limit(1))
        said[title] = text
        if text != before:
            yield bulletin_row(coming.ticker, BulletinKind.REBALANCE, coming.announced, title, text)


def _rebalances(
    connection: Connection, frame: LevelFrame, rulebooks: Mapping[str, Rulebook]
) -> Iterator[dict[str, Any]]:
    members: dict[str, set[str]] = {}
    for basket in frame.compositions:
        before = members.get(basket.ticker) or _last_members(connection, basket.ticker)
        members[basket.ticker] = {each.asset for each in basket.constituents}
        # An index that is restructured daily announces only a change of members.
        is_routine = rulebooks[basket.ticker].is_rebalanced_daily and basket.reason == "rebalance"
        if not is_routine or members[basket.ticker] != before:
            text = _weights("Weights", ((each.asset, each.weight) for each in basket.constituents))
            release = release_of_basket(rulebooks[basket.ticker], basket.time)
            title = f"{basket.ticker}: {basket.reason}"
            yield bulletin_row(
                basket.ticker, BulletinKind.REBALANCE, basket.time, title, text, release
            )


def _last_members(connection: Connection, ticker: str) -> set[str]:
    table = tables.compositions
    query = select(table.c.message).where(table.c.ticker == ticker)
    data = connection.scalar(query.order_by(table.c.time.desc(), table.c.revision.desc()).limit(1))
    return {each.asset for each in levels_pb2.Composition.FromString(data or b"").constituents}


def _weights(label: str, weights: Iterable[tuple[str, Decimal]]) -> str:
    return f"{label}: {', '.join(f'{asset} {weight:.2%}' for asset, weight in weights) or 'none'}."


def _disruptions(connection: Connection, levels: Sequence[Level]) -> Iterator[dict[str, Any]]:
    """A stale close counts as one too. A stale tick does not: thin markets have many."""
    if not levels:
        return
    statuses: dict[str, str | None] = dict(connection.execute(_LAST_STATUSES).all())
    for level in levels:
        ticker, now = level.ticker, level.status
        before, statuses[ticker] = statuses.get(ticker), now
        bulletin = partial(bulletin_row, ticker, BulletinKind.DISRUPTION, level.time)
        if now in _DISRUPTED and now != before:
            yield bulletin(f"{ticker} is {now}", level.note)
        elif now not in _DISRUPTED and before in _DISRUPTED:
            yield bulletin(f"{ticker} is no longer {before}", f"The level is {level.level:f}.")
        if level.is_close and now is Status.STALE:
            yield bulletin(f"{ticker}'s close is stale", "A last known price or rate was carried.")


def _correction_text(
    connection: Connection, levels: Sequence[Level], baskets: Sequence[Composition]
) -> str:
    """For one index's new revisions, before they are written."""
    closes = [level for level in levels if level.is_close]
    ticks = [level.time for level in levels if not level.is_close]
    said = [f"Reason: {levels[0].note.rstrip('.')}."] if levels else []
    said += [_revised_close(connection, level) for level in closes[:_LISTED_CLOSES]]
    for label, times in (
        ("Further closes", [level.time for level in closes[_LISTED_CLOSES:]]),
        ("Ticks", ticks),
        ("Compositions", [basket.time for basket in baskets]),
    ):
        if times:
            span = f"from {rfc3339(min(times))} to {rfc3339(max(times))}"
            said.append(f"{label} revised: {len(times):,}, {span}.")
    return "\n".join(said)


def _revised_close(connection: Connection, new: Level) -> str:
    before = {"ticker": new.ticker, "time": new.time, "revision": new.revision - 1}
    old = connection.scalar(select(tables.levels.c.level).filter_by(**before)) or "unavailable"
    now = "unavailable" if new.level is None else f"{new.level:f}"
    return f"The close of {rfc3339(new.time)} was {old}, and is {now} in revision {new.revision}."
