import pytest

from tests.libs.record.story import (
    ANNOUNCEMENT,
    DISCLOSURE,
    EFFECT,
    END,
    LAUNCH,
    RANDOM_INSTANT,
    REVIEW,
    WINDOW_END,
    WINDOW_START,
    members,
)
from tests.support import logs
from tests.support.baskets import day, small
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.errors import NotEntitledError, UnknownIndexError
from truemark.record import tables
from truemark.record.bulletins import BulletinKind, bulletin_row
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Viewer
from truemark.record.writer import record_frame
from truemark.wire.mapping import instant


def times(messages):
    return [instant(each.time) for each in messages]


def test_history_gives_the_latest_revision_and_sequence_gives_all(record):
    close = day(16, "16:00")
    record.until(day(17, "23:00"))
    record.correct_close("HODL5", close, "100.10")
    record.correct_close("HODL5", close, "100.20", revision=2)
    catalog = record.catalog()

    history = catalog.history("HODL5", limit=10, closes_only=True)
    assert [(each.level, each.revision) for each in history] == [
        ("100.00", 0),
        ("100.20", 2),
        ("100.00", 0),
    ]
    assert catalog.latest("HODL5", close + 1).level == "100.20"
    assert instant(catalog.latest("HODL5").time) == day(17, "16:00")
    revisions = catalog.revisions("HODL5", close, close)
    assert [each.level for each in revisions] == ["100.00", "100.10", "100.20"]
    assert catalog.last_sequences() == {"BL5M-U": 3, "BRP-USD": 3, "HODL5": 5}
    found = catalog.between({"HODL5": (2, 4), "BRP-USD": (0, 1)})
    assert [(each.ticker, each.sequence, each.level) for each in found] == [
        ("BRP-USD", 1, "40015.00"),
        ("HODL5", 3, "100.00"),
        ("HODL5", 4, "100.10"),
    ]

    record.correct_close("HODL5", day(17, "16:00"), "99.00")
    record.tick("HODL5")
    listing = record.catalog().listings()[-1]
    assert (listing.start, listing.last_sequence) == (LAUNCH, 7)
    assert (listing.latest.sequence, listing.latest_close.level) == (7, "99.00")


def test_a_corrected_basket_replaces_the_first_once_it_is_released(record):
    record.until(day(34, "23:00"))
    record.correct_basket("HODL5", EFFECT, "corrected", release=END)

    def reasons():
        return [each.reason for each in record.catalog().compositions("HODL5", limit=9)]

    assert reasons() == ["rebalance", "start"]
    record.until(END)
    assert reasons() == ["corrected", "start"]


def test_an_index_adopted_long_after_its_base_date_starts_at_its_next_value(record):
    now = logs.at("2024-03-05 18:00")
    bodies = [
        logs.clock(now),
        logs.adopt(logs.book("BRP-USD", "2018-01-01")),
        logs.clock(now + SECOND),
    ]
    for frames in pipeline.run(logs.entries(bodies, Mode.LIVE)):
        record_frame(record.database, frames.levels)
    (listing,) = record.catalog().listings()
    assert (listing.start, listing.latest) == (logs.at("2024-03-06 15:00"), None)


def test_a_viewer_sees_only_its_own_indices(record):
    catalog = record.until(END).catalog(Viewer(True, frozenset({"BRP-USD"})))
    for ask in (
        catalog.rulebook,
        catalog.documents,
        catalog.latest,
        catalog.pro_forma,
        lambda ticker: catalog.revisions(ticker, 0, END),
        lambda ticker: catalog.calendar(ticker, count=1),
        lambda ticker: catalog.history(ticker, limit=1),
        lambda ticker: catalog.compositions(ticker, limit=1),
        lambda ticker: catalog.reviews(ticker, limit=1),
        lambda ticker: catalog.bulletins(ticker, limit=1),
    ):
        with pytest.raises(NotEntitledError):
            ask("HODL5")
        with pytest.raises(UnknownIndexError, match=r"the indices here are BRP-USD$"):
            ask("NO\0SUCH")
    assert [each.rulebook.ticker for each in catalog.listings()] == ["BRP-USD"]
    assert list(catalog.last_sequences()) == ["BRP-USD"]
    assert catalog.between({"HODL5": (0, 9)}) == []
    assert [each.title for each in catalog.bulletins(limit=99)] == [
        "BRP-USD is no longer carried",
        "BRP-USD is carried",
    ]


def test_a_review_is_hidden_from_all_until_it_is_announced(record):
    def seen(viewer):
        catalog = record.catalog(viewer)
        return (
            REVIEW in times(catalog.reviews("HODL5", limit=9)),
            catalog.pro_forma("HODL5") is not None,
            ANNOUNCEMENT in times(catalog.bulletins("HODL5", limit=9)),
        )

    record.until(ANNOUNCEMENT - 1)
    assert seen(PUBLIC) == seen(EVERY_SUBSCRIBER) == (False, False, False)
    assert record.catalog().pro_forma("HODL5", ANNOUNCEMENT + SECOND) is None
    record.until(ANNOUNCEMENT)
    assert seen(PUBLIC) == seen(EVERY_SUBSCRIBER) == (True, True, True)
    catalog = record.until(EFFECT).catalog()
    assert catalog.pro_forma("HODL5") is None
    assert catalog.pro_forma("HODL5", ANNOUNCEMENT - 1) is None
    assert [each.asset for each in catalog.pro_forma("HODL5", EFFECT - 1).targets] == ["A", "C"]


def test_a_random_rebalance_reaches_subscribers_at_once_and_the_public_at_disclosure(record):
    def seen(viewer):
        catalog = record.catalog(viewer)
        assert catalog.pro_forma("BL5M-U") is None
        return (
            members(catalog.compositions("BL5M-U", limit=1)[0]),
            RANDOM_INSTANT in times(catalog.bulletins("BL5M-U", limit=9)),
            WINDOW_START in times(catalog.reviews("BL5M-U", limit=9)),
        )

    old, new = ["A", "B"], ["A", "C"]
    for clock, subscriber, public in (
        (RANDOM_INSTANT - 1, (old, False, False), (old, False, False)),
        (RANDOM_INSTANT + SECOND, (new, True, False), (old, False, False)),
        (WINDOW_END, (new, True, True), (old, False, False)),
        (DISCLOSURE - 1, (new, True, True), (old, False, False)),
        (DISCLOSURE, (new, True, True), (new, True, True)),
    ):
        record.until(clock)
        assert (seen(EVERY_SUBSCRIBER), seen(PUBLIC)) == (subscriber, public), clock


def test_a_pending_rebalance_is_announced_again_only_if_it_changes(record):
    opening = logs.listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
    bodies = [logs.adopt(small("HODL5")), opening, logs.clock(day(27))]
    bodies += [logs.event("deletion", day(28), "Z"), logs.clock(day(29))]
    bodies += [logs.event("deletion", day(29, "12:00"), "B"), logs.clock(day(30))]
    for frames in pipeline.run(logs.entries(bodies)):
        record_frame(record.database, frames.levels)
    notices = record.catalog().bulletins(limit=99)
    assert [each.text for each in notices if "will be" in each.title] == [
        "Target weights: A 75.00%, C 25.00%.\nChanged: B leaves, A was 60.00%, C enters.\n"
        "It allows for this event: B is deleted.",
        "Target weights: A 60.00%, B 40.00%.",
    ]


def test_notices_page_in_the_order_of_their_release(record):
    record.until(day(25, "23:00"))
    between = bulletin_row(
        "HODL5", BulletinKind.METHODOLOGY, day(26), "Written later, seen sooner", ""
    )
    record.insert(tables.bulletins, between)
    catalog = record.until(ANNOUNCEMENT).catalog()

    found = catalog.bulletins("HODL5", limit=9)
    assert times(found) == [ANNOUNCEMENT, day(26), LAUNCH]
    assert found[0].id < found[1].id
    assert catalog.bulletins("HODL5", before_id=found[0].id, limit=9) == found[1:]
    assert catalog.bulletins("HODL5", since=day(26) + 1, limit=9) == found[:1]
