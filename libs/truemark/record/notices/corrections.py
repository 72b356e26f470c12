"""The bulletin that says what a correction has revised of an index."""

from collections.abc import Iterator, Sequence

from truemark.engine.instants import rfc3339
from truemark.engine.results import Level
from truemark.record.bulletins import BulletinKind, BulletinRow, BulletinTopic
from truemark.record.embargo import Release, last_of
from truemark.record.notices.levels import level_change
from truemark.record.notices.news import LISTED, News
from truemark.v1.levels_pb2 import BulletinDetails, LevelChange, RevisedSpan
from truemark.wire.mapping import instant, timestamp


def corrections(news: News) -> Iterator[BulletinRow]:
    levels: dict[str, list[Level]] = {}
    # By index and then by kind, the times of what is revised.
    revised: dict[str, dict[str, list[int]]] = {}
    for level in news.frame.levels:
        levels.setdefault(level.ticker, []).append(level)
        kind = "closes" if level.is_close else "ticks"
        revised.setdefault(level.ticker, {}).setdefault(kind, []).append(level.time)
    for table, item, release in news.releases():
        # A review or a pro-forma that is yet to be announced has misled nobody.
        if release.for_subscribers <= news.clock:
            revised.setdefault(item.ticker, {}).setdefault(table.name, []).append(item.time)
    for ticker, times in revised.items():
        yield _correction(news, ticker, levels.get(ticker, []), times)


def _correction(
    news: News, ticker: str, levels: Sequence[Level], times: dict[str, list[int]]
) -> BulletinRow:
    closes = [level for level in levels if level.is_close][:LISTED]
    changes = [level_change(each, news.history.close_before(each)) for each in closes]
    lines = [f"Reason: {levels[0].note.rstrip('.')}."] if levels else []
    lines += [_revised_close(news, each) for each in changes]
    spans = []
    for kind, label, skipped in (
        ("closes", "Further closes", LISTED),
        ("ticks", "Ticks", 0),
        ("compositions", "Compositions", 0),
        ("reviews", "Reviews", 0),
        ("pro_formas", "Pro-formas", 0),
    ):
        if some := times.get(kind, []):
            first, last = timestamp(min(some)), timestamp(max(some))
            spans.append(RevisedSpan(kind=kind, count=len(some), first=first, last=last))
        if rest := some[skipped:]:
            span = f"from {rfc3339(min(rest))} to {rfc3339(max(rest))}"
            lines.append(f"{label} revised: {len(rest):,}, {span}.")
    # A reason may name members, so the public waits for the latest basket that it may be about.
    latest, embargoes = max(map(max, times.values())), news.embargoes(ticker)
    about = (latest, news.clock) if news.version else (latest,)
    release = last_of(Release(news.clock, news.clock), *map(embargoes.basket, about))
    kind, topic, title = BulletinKind.CORRECTION, BulletinTopic.CORRECTION, f"{ticker} is corrected"
    details = BulletinDetails(levels=changes, revised=spans)
    return news.bulletin(ticker, kind, topic, news.clock, title, "\n".join(lines), details, release)


def _revised_close(news: News, close: LevelChange) -> str:
    old, new = close.previous or "unavailable", close.level or "unavailable"
    name, revision = f"The close of {rfc3339(instant(close.time))}", f"revision {close.revision}"
    if news.version and old == new:
        return (
            f"{name} stays at {new} in {revision}, for its workings or that day's basket changed."
        )
    return f"{name} was {old}, and is {new} in {revision}."
