"""Bulletins about levels: their statuses and flags, held closes, and an index's end."""

from collections.abc import Iterator
from decimal import Decimal

from truemark.engine.calculation.held_closes import is_held
from truemark.engine.instants import rfc3339
from truemark.engine.results import Level, LevelFlag, Status
from truemark.engine.upcoming import last_close
from truemark.record.bulletins import BulletinKind, BulletinRow, BulletinTopic
from truemark.record.notices.news import News, figure, listed
from truemark.v1 import levels_pb2
from truemark.v1.levels_pb2 import BulletinDetails, LevelChange
from truemark.wire.mapping import timestamp

_DISRUPTION = BulletinKind.DISRUPTION
_DISRUPTED = (Status.CARRIED, Status.FROZEN, Status.UNAVAILABLE)

_MEANINGS = {
    LevelFlag.OVERRIDDEN: "Oversight has set a member's price or supply.",
    LevelFlag.GUARDED: "A guard has left out, doubted or held an input.",
    LevelFlag.SHORT_BASKET: "The basket has fewer members than the rulebook's count.",
}


def statuses(news: News) -> Iterator[BulletinRow]:
    """A stale close counts as a disruption too. A stale tick does not: thin markets have many."""
    if not news.frame.levels:
        return
    last = dict(news.history.statuses())
    for level in news.frame.levels:
        if level.revision or is_held(level):
            continue
        ticker, now = level.ticker, level.status
        before, last[ticker] = last.get(ticker), now
        if now in _DISRUPTED and now != before:
            yield _about(
                news, level, BulletinTopic.STATUS, f"{ticker} is {now}", _note(news, level)
            )
        elif now not in _DISRUPTED and before in _DISRUPTED:
            title, text = f"{ticker} is no longer {before}", f"The level is {level.level:f}."
            yield _about(news, level, BulletinTopic.STATUS, title, text)
        if level.is_close and now is Status.STALE:
            title, text = f"{ticker}'s close is stale", "A last known price or rate was carried."
            yield _about(news, level, BulletinTopic.STATUS, title, text)


def _note(news: News, level: Level) -> str:
    """The public is told of a status at once, but a note may name members."""
    if news.version and news.embargoes(level.ticker).basket(level.time).for_public > level.time:
        return "The level's note says why. It is public once the basket has been disclosed."
    return level.note


def flags(news: News) -> Iterator[BulletinRow]:
    """A flag begins with the first level that has it, and ends with the first close that has not.

    So one that comes and goes with each tick gives no more than two bulletins a day.
    """
    standing: dict[str, list[LevelFlag]] = {}
    for level in news.frame.levels:
        if not (level.flags or level.is_close) or level.revision or level.level is None:
            continue
        ticker = level.ticker
        before = standing[ticker] if ticker in standing else news.history.flags(ticker)
        kept = [] if level.is_close else before
        standing[ticker] = now = [each for each in LevelFlag if each in level.flags + kept]
        if now != before:
            yield _flagged(news, level, before, now)


def _flagged(
    news: News, level: Level, before: list[LevelFlag], now: list[LevelFlag]
) -> BulletinRow:
    ticker, time = level.ticker, level.time
    begun, ended = [f for f in now if f not in before], [f for f in before if f not in now]
    said = [f"flagged {', '.join(begun)}"] if begun else []
    said += [f"no longer flagged {', '.join(ended)}"] if ended else []
    guarded = [h.asset for h in level.holdings if h.is_guarded]
    lines = [_MEANINGS[each] for each in begun]
    lines += [f"There were gross errors in the data for {listed(guarded)}."] if guarded else []
    title = f"{ticker} is {', and '.join(said)}"
    text = "\n".join([*lines, f"The level is {level.level:f}."])
    details = _details(level)
    details.flags.extend(levels_pb2.LevelFlag.Value(f"LEVEL_FLAG_{each.name}") for each in now)
    details.assets.extend(guarded)
    topic, release = BulletinTopic.FLAGS, news.embargoes(ticker).basket(time)
    return news.bulletin(ticker, _DISRUPTION, topic, time, title, text, details, release)


def closes(news: News) -> Iterator[BulletinRow]:
    for level in news.frame.levels:
        if not level.is_close:
            continue
        ticker, when = level.ticker, rfc3339(level.time)
        if is_held(level):
            title = f"{ticker}'s close of {when} is held"
            text = "It moved by more than the rulebook allows, and waits for two people's release."
            yield _about(news, level, BulletinTopic.HELD_CLOSE, title, text)
        elif level.revision:
            # Outside a correction, only a release publishes a close again.
            title = f"{ticker}'s close of {when} is released"
            text = f"It is {figure(level.level) or 'unavailable'}, in revision {level.revision}."
            topic, details = BulletinTopic.RELEASED_CLOSE, _details(level)
            yield news.bulletin(ticker, _DISRUPTION, topic, news.clock, title, text, details)
        if not level.revision and level.time == _end_of(news, level):
            text = f"Its last close is that of {when}. Only corrections can follow."
            yield _about(news, level, BulletinTopic.END, f"{ticker} has ended", text)


def _end_of(news: News, level: Level) -> int:
    versions = news.rulebooks[level.ticker]
    return last_close(next(each for each in versions if each.version == level.rulebook_version))


def level_change(level: Level, previous: Decimal | None = None) -> LevelChange:
    return LevelChange(
        time=timestamp(level.time),
        level=figure(level.level),
        status=levels_pb2.Status.Value(f"STATUS_{level.status.name}"),
        revision=level.revision,
        previous=figure(previous),
    )


def _details(level: Level) -> BulletinDetails:
    return BulletinDetails(effective=timestamp(level.time), levels=[level_change(level)])


def _about(news: News, level: Level, topic: BulletinTopic, title: str, text: str) -> BulletinRow:
    return news.bulletin(level.ticker, _DISRUPTION, topic, level.time, title, text, _details(level))
