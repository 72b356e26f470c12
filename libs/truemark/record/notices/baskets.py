"""Bulletins about baskets: those to come, those that take effect, and what a rule could not do."""

from collections.abc import Iterable, Iterator

from truemark.engine.decimals import plain
from truemark.engine.instants import rfc3339
from truemark.engine.results import Constituent, LevelFlag, Notice, ProForma, Target
from truemark.record.bulletins import BulletinKind, BulletinRow, BulletinTopic
from truemark.record.notices.directives import described
from truemark.record.notices.news import LISTED, News, figure, listed, sentence
from truemark.v1 import inputs_pb2
from truemark.v1.levels_pb2 import BulletinDetails, WeightChange
from truemark.wire.mapping import timestamp, to_message

_REBALANCE = BulletinKind.REBALANCE


def pro_formas(news: News) -> Iterator[BulletinRow]:
    said: dict[str, str] = {}
    for number, coming in enumerate(news.frame.pro_formas):
        if news.version:
            yield _pro_forma(news, coming, _standing(news, coming, news.frame.pro_formas[:number]))
            continue
        # Under engine version 0 any directive renews a pending pro-forma. Only a change is news.
        row = _pro_forma(news, coming, None)
        title, text = row["title"], row["text"]
        if text != (said.get(title) or news.history.last_text(coming.ticker, title)):
            yield row
        said[title] = text


def corrected_pro_formas(news: News) -> Iterator[BulletinRow]:
    """Only one that is still pending has a bulletin of its own."""
    frame = news.frame
    for coming in frame.pro_formas:
        if _standing(news, coming, frame.pro_formas) != coming:
            continue
        if coming.is_put_off or coming.effect > news.clock:
            yield _pro_forma(news, coming, _standing(news, coming, []))


def _standing(news: News, coming: ProForma, in_frame: list[ProForma]) -> ProForma | None:
    """The latest of the same review, among those of the history and these."""
    same = [p for p in in_frame if (p.ticker, p.review) == (coming.ticker, coming.review)]
    same += news.history.pro_formas(coming.ticker, coming.review)
    return max(same, key=lambda each: (each.time, each.revision), default=None)


def _pro_forma(news: News, coming: ProForma, before: ProForma | None) -> BulletinRow:
    ticker, effect = coming.ticker, rfc3339(coming.effect)
    title, lines = (
        f"{ticker} will be rebalanced at {effect}",
        [_weights("Target weights", coming.targets)],
    )
    if news.version:
        lines += map(sentence, coming.flags)
    if news.version and not coming.targets:
        title = f"{ticker} has no new basket for {effect}"
    elif coming.is_put_off:
        title = f"{ticker}'s rebalance of {effect} is put off"
        lines.append("It waits for the end of a freeze or a suspension.")
    elif before is not None and before.is_put_off and coming.effect <= news.clock:
        title = f"{ticker}'s rebalance that was put off is made at {effect}"
    if before is not None:
        title += f" (revision {coming.revision})"
        lines += _changes(before, coming)
    lines += [f"It allows for this event: {described(each)}." for each in coming.events]
    old = {each.asset: plain(each.weight) for each in before.targets} if before else {}
    weights = [_weight(each, old.pop(each.asset, "")) for each in coming.targets]
    details = BulletinDetails(
        effective=timestamp(coming.effect),
        weights=weights + [WeightChange(asset=a, previous=weight) for a, weight in old.items()],
        revision=coming.revision,
        events=[to_message(each, inputs_pb2.Directive) for each in coming.events],
        is_put_off=coming.is_put_off,
    )
    topic, text = BulletinTopic.PRO_FORMA, "\n".join(lines)
    return news.bulletin(ticker, _REBALANCE, topic, coming.announced, title, text, details)


def _changes(before: ProForma, after: ProForma) -> Iterator[str]:
    old, new = ({each.asset: each for each in basket.targets} for basket in (before, after))
    changes = [f"{asset} leaves" for asset in old if asset not in new]
    for asset, target in new.items():
        if (was := old.get(asset)) is None:
            changes.append(f"{asset} enters")
        elif f"{was.weight:.2%}" != f"{target.weight:.2%}":
            changes.append(f"{asset} was {was.weight:.2%}")
        elif was.units != target.units:
            changes.append(f"{asset} has other units")
        elif was.weight != target.weight:
            changes.append(f"{asset} moves by under 0.01 points")
    cause = "A correction changed" if after.is_correction else "Changed"
    yield f"{cause}: {listed(changes)}." if changes else "The targets are as they were."
    if before.effect != after.effect:
        yield f"It was announced for {rfc3339(before.effect)}."
    for event in before.events:
        if event not in after.events:
            yield f"It no longer allows for this event: {described(event)}."


def compositions(news: News) -> Iterator[BulletinRow]:
    members: dict[str, set[str]] = {}
    for basket in news.frame.compositions:
        ticker, time = basket.ticker, basket.time
        before = members.get(ticker) or news.history.members(ticker)
        members[ticker] = {each.asset for each in basket.constituents}
        # An index that is restructured daily announces only a change of members.
        is_routine = news.rulebooks[ticker][-1].is_rebalanced_daily and basket.reason == "rebalance"
        if is_routine and members[ticker] == before:
            continue
        title, text = f"{ticker}: {basket.reason}", _weights("Weights", basket.constituents)
        weights = [_weight(each) for each in basket.constituents]
        details = BulletinDetails(effective=timestamp(time), weights=weights)
        topic, release = BulletinTopic.COMPOSITION, news.embargoes(ticker).basket(time)
        yield news.bulletin(ticker, _REBALANCE, topic, time, title, text, details, release)


def remarks(news: News) -> Iterator[BulletinRow]:
    """What the engine's notices say, such as that an announced event has to wait."""
    texts, held = dict[tuple[str, int], list[str]](), set[tuple[str, str]]()
    for notice in news.frame.notices:
        key = notice.ticker, notice.text
        is_new_hold = _holds_a_members_supply(news, notice) and key not in held
        if notice.kind == "notice" or is_new_hold:
            held.add(key)
            texts.setdefault((notice.ticker, notice.time), []).append(notice.text)
    for (ticker, time), said in texts.items():
        title = f"{ticker}: {said[0]}" + (f", and {len(said) - 1:,} more" if said[1:] else "")
        text, details = (
            "\n".join(map(sentence, said[:LISTED])),
            BulletinDetails(effective=timestamp(time)),
        )
        kind, release = BulletinKind.DISRUPTION, news.embargoes(ticker).basket(time)
        yield news.bulletin(ticker, kind, BulletinTopic.REMARK, time, title, text, details, release)


def _holds_a_members_supply(news: News, notice: Notice) -> bool:
    """The guard watches every known asset. Once an index is flagged, a further hold is no news."""
    if notice.kind != "supply_held" or LevelFlag.GUARDED in news.history.flags(notice.ticker):
        return False
    members = news.history.members(notice.ticker)
    baskets = (b for b in news.frame.compositions if b.ticker == notice.ticker)
    joined = {each.asset for b in baskets if b.time <= notice.time for each in b.constituents}
    return not (members | joined).isdisjoint(notice.text.split())


def _weights(label: str, members: Iterable[Target | Constituent]) -> str:
    return f"{label}: {', '.join(f'{each.asset} {each.weight:.2%}' for each in members) or 'none'}."


def _weight(member: Target | Constituent, previous: str = "") -> WeightChange:
    weight, units = plain(member.weight), figure(member.units)
    return WeightChange(asset=member.asset, weight=weight, units=units, previous=previous)
