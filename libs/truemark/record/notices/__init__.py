"""The bulletins that a frame gives rise to. They are a function of the frame and a `History`.

An audit makes them again and compares each word. So a change to one, even to its wording, needs a
new engine version, and earlier versions must keep theirs.
"""

from truemark.record.bulletins import BulletinRow
from truemark.record.notices import baskets, corrections, directives, levels
from truemark.record.notices.news import News


def bulletins_for(news: News) -> list[BulletinRow]:
    """In an order that does not depend on how the indices were shared out."""
    rows = list(directives.decisions(news))
    if news.is_correction:
        rows += [*corrections.corrections(news), *baskets.corrected_pro_formas(news)]
    else:
        rows += [*baskets.pro_formas(news), *baskets.compositions(news), *levels.statuses(news)]
        if news.version:
            rows += [*levels.flags(news), *levels.closes(news), *baskets.remarks(news)]
    return sorted(rows, key=lambda row: (row["time"], row["ticker"]))
