"""What issuers are told. Each record here is audited too, which makes its notices again.

The small indices hold 6 A at 10 and 8 B at 5. C, with 10 coins at 2, is next by rank.
"""

import zlib
from decimal import Decimal
from pathlib import Path

import pytest
from msgspec.structs import replace
from sqlalchemy import select

from tests.libs.audit.books import Books
from tests.libs.record.story import ANNOUNCEMENT, DISCLOSURE, EFFECT, REVIEW, WINDOW_START
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import KINDS
from tests.support.logs import adopt, book, clock, event, listed, prices
from tests.support.worlds import FORMULAS, Dice
from truemark.engine import pipeline
from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import ENGINE_VERSION, Clock
from truemark.engine.directives import Event, Trait
from truemark.engine.instants import HOUR, LATEST, MINUTE, SECOND
from truemark.engine.log import Corrections, Entry, Restatement, RulebookVersion
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.restating import Recomputation
from truemark.engine.rulebook import to_json
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Catalog
from truemark.record.database import Database
from truemark.record.tables import compositions
from truemark.record.writer import record_frame
from truemark.signing.signed_level import CheckFailedError
from truemark.v1 import levels_pb2 as pb
from truemark.wire.mapping import instant

OPENING = listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
FIXING = book("BRP-USD", "2024-01-15")


def restated(entries, corrections):
    draft = Restatement("a wrong input", 0, LATEST, 0, corrections, engine_version=ENGINE_VERSION)
    work = Recomputation(draft, [])
    for position, entry in enumerate(entries, 1):
        work.read(position, entry)
    return [*entries, Entry("proposal-1", 0, work.restatement())]


@pytest.fixture
def audited(tmp_path):
    """From a log's bodies, and the corrections that follow them, to its books."""
    folders = (tmp_path / str(number) for number in range(99))

    def make(bodies, corrections=None, kind="sqlite"):
        entries = logs.entries(bodies)
        entries = restated(entries, corrections) if corrections else entries
        books = Books(next(folders), entries, kind, segment=1000)
        books.audit()
        return books

    return make


def told(books, ticker=None, topic=None, viewer=EVERY_SUBSCRIBER):
    """Oldest first."""
    found = Catalog(books.database, viewer).bulletins(ticker, limit=999)[::-1]
    return [each for each in found if topic in (None, each.topic)]


def titles(notices):
    return [each.title for each in notices]


def weights(notice):
    return {
        w.asset: (w.previous and Decimal(w.previous), w.weight and Decimal(w.weight))
        for w in notice.details.weights
    }


def events_in_calendar(books, ticker, viewer=PUBLIC):
    items = Catalog(books.database, viewer).calendar(ticker, count=2)
    return [(each.step, instant(each.time)) for each in items if each.HasField("directive")]


def test_btc_overridden_to_a_dollar_is_announced_and_flagged(audited):
    """BTC weighs 19%, so the level keeps the other 81 points."""
    coins = {"BTC": (40_000, 1000)} | {f"X{n}": (10, 100 + n) for n in range(9)}
    bodies = [adopt(book("BESTKRYP", "2024-01-15", price=logs.VENDOR))]
    bodies += [logs.tags(leonteq_eligible=list(coins)), listed(day(15, "12:59"), **coins)]
    bodies += [clock(day(16)), event("override_price", day(16), "BTC", amount=1, reason="a halt")]
    bodies += [clock(day(16, "00:01")), listed(day(16, "12:59"), **coins), clock(day(17))]
    books = audited(bodies)

    close = books.history("BESTKRYP")[-1]
    assert (close.level, close.status) == ("81.00", pb.STATUS_OK)
    assert close.flags == [pb.LEVEL_FLAG_OVERRIDDEN]
    _, decision, flagged = told(books, viewer=PUBLIC)
    assert (decision.title, decision.kind) == (
        "BESTKRYP: the price of BTC is set to 1",
        "disruption",
    )
    assert (decision.topic, instant(decision.time)) == ("override_price", day(16, "00:01"))
    assert "Reason: a halt." in decision.text
    details = decision.details
    assert (details.directive.amount, instant(details.effective)) == ("1", day(16, "13:00"))
    assert (flagged.title, flagged.details.flags) == ("BESTKRYP is flagged overridden", close.flags)
    assert flagged.details.levels[0].level == "81.00"


def test_each_event_but_a_secret_is_announced_once_with_its_reason():
    fields = {"ticker": "BL5M-U", "asset": "A", "new_asset": "C", "ratio": 2, "weight": "0.1"}
    fields |= {"amount": 3, "venues": ["kraken"], "token": "ab" * 32, "tag": "pegged"}
    later = day(20, "12:00")
    directives = [
        event(each, later, reason="why", **{name: fields[name] for name in each.rule.needs})
        for each in Event
    ]
    rulebook = book("BL5M-U", "2024-01-15")
    bodies = [adopt(rulebook), clock(day(16)), *directives, clock(day(17)), clock(day(18))]
    frames = pipeline.run(logs.entries(bodies))
    record = Database("sqlite://")
    record.migrate()
    for each in frames:
        record_frame(record, each.levels)
    found = [each for each in Catalog(record, PUBLIC).bulletins(limit=99) if each.topic != "status"]
    expected = [each for each in Event if each not in ("commitment", "reveal")]
    assert [each.topic for each in found[::-1]] == expected
    assert all(each.text.endswith("Reason: why.") for each in found)
    assert {each.kind for each in found} == {"rebalance", "disruption"}
    assert len({each.title for each in found}) == len(expected)
    assert [each.topic for each in found if "abab" in str(each)] == ["signing_key"]
    assert all(each.has(Trait.AUTOMATIC) for each in {*Event} - {*expected})


@pytest.mark.parametrize(
    ("directive", "tickers"),
    [
        (event("override_price", day(18), "BTC", amount=1), "BL5M-U BRP-USD HODL5"),
        (event("override_price", day(18), "NO_MEMBER", amount=1), "BL5M-U HODL5"),
        (event("fork", day(18), "BTC", "BCH"), "BL5M-U HODL5"),
        (event("fork", day(14), "BTC", "BCH"), ""),
        (event("freeze", day(18), ticker="HODL5"), "HODL5"),
        (event("exclude_feed", day(18), venues=["itbit"]), "BL5M-U"),
        (event("exclude_feed", day(18), "ETH", venues=["kraken"]), "BL5M-U"),
        (event("venues", day(18), venues=["kraken"]), "BL5M-U BRP-USD"),
        (event("tag", day(18), "A", tag="pegged"), "BL5M-U"),
        (event("tag", day(18), "A", tag="unread"), ""),
        (event("suspend_reweighting", day(18)), "BL5M-U HODL5"),
    ],
)
def test_a_directive_bears_on_indices_by_their_rules_however_they_are_shared(directive, tickers):
    rulebooks = book("BL5M-U", "2024-01-15"), FIXING, small("HODL5")
    entries = logs.entries([*map(adopt, rulebooks), clock(day(13)), directive, clock(day(14))])
    whole = list(pipeline.run(entries))
    assert [each.ticker for each in whole[-1].levels.directives] == tickers.split()

    found = []
    for share in range(3):

        def owns(ticker, share=share):
            return zlib.crc32(ticker.encode()) % 3 == share

        stage, frames = Calculation(owns=owns), iter(whole)
        for position, entry in enumerate(entries, 1):
            if stage.read(position, entry):
                frame = next(frames)
                found += stage.advance(frame.prices, frame.selection).directives
            stage = Calculation(stage.snapshot(), owns)
    assert sorted(found, key=lambda each: each.ticker) == whole[-1].levels.directives


def test_an_import_of_tags_gives_one_notice_for_each_tag_that_is_read(audited):
    rulebook = replace(small("HODL5"), eligibility=book("BL5M-U", "2024-01-15").eligibility)
    assets = [f"T{number:03}" for number in range(300)]
    tags = [event("tag", day(12), asset, tag=tag) for asset in assets for tag in ("ico", "other")]
    (notice,) = told(audited([adopt(rulebook), OPENING, *tags, clock(day(16))]), topic="tag")
    assert (notice.title, notice.details.assets) == ("HODL5: the tag ico is given", assets)
    assert "T049 and 250 more." in notice.text


def test_a_future_event_is_in_the_calendar_until_it_is_retracted(audited, tmp_path):
    fork, split = event("fork", day(20), "A", "F"), event("redenomination", day(40), "B", ratio=10)
    bodies = [adopt(small("HODL5")), OPENING, clock(day(16)), fork, split, clock(day(17))]
    # An index that is launched later is told too.
    books = Books(tmp_path / "later", logs.entries([*bodies, adopt(small("LYCI")), clock(day(18))]))
    coming = [("fork", day(20)), ("redenomination", day(40))]
    assert events_in_calendar(books, "HODL5") == events_in_calendar(books, "LYCI") == coming
    steps = [each.step for each in Catalog(books.database, PUBLIC).calendar("HODL5", count=2)]
    assert steps[:6] == ["fork", "review", "announcement", "effect", "redenomination", "review"]

    books = audited(bodies, Corrections(retracted=[fork]))
    assert events_in_calendar(books, "HODL5") == coming[1:]
    first, second = told(books, "HODL5", "fork")
    assert (first.details.is_retracted, second.details.is_retracted) == (False, True)
    assert second.title == "HODL5: retracted, that F forks from A, at 1 for each A"


def test_an_upgraded_log_keeps_its_old_notices_and_announces_what_is_still_to_come(audited):
    bodies = [adopt(small("HODL5")), OPENING, event("freeze", day(16)), event("unfreeze", day(17))]
    bodies += [event("deletion", day(22), "A"), Clock(day(18), engine_version=0), clock(day(19))]
    found = [each for each in told(audited(bodies)) if "stale" not in each.title]
    assert [(each.title, each.topic, each.HasField("details")) for each in found] == [
        ("HODL5: start", "", False),
        ("HODL5 is frozen", "", False),
        ("HODL5 is no longer frozen", "", False),
        ("HODL5: A is deleted", "deletion", True),
    ]


def test_a_flag_that_comes_and_goes_with_each_tick_is_announced_once_until_the_close(audited):
    bodies = [adopt(small("HODL5", schedule={"tick": "1h"})), OPENING, clock(day(16))]
    for hour in range(1, 12, 2):
        bodies += [event("override_price", day(16) + hour * HOUR, "A", amount=11)]
        bodies += [event("release_price", day(16) + (hour + 1) * HOUR, "A")]
    books = audited([*bodies, clock(day(16, "06:30"), ticks=True), clock(day(17), ticks=True)])
    assert sum(bool(each.flags) for each in books.levels) == 6
    assert [(each.title, instant(each.time)) for each in told(books, topic="flags")] == [
        ("HODL5 is flagged overridden", day(16, "01:00")),
        ("HODL5 is no longer flagged overridden", day(16, "16:00")),
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_held_close_and_its_release_are_announced_and_are_no_disruption_of_ticks(audited, kind):
    """A doubles, which takes the level from 100 to 160."""
    rulebook = small("HODL5", guards={"close_move": "0.2"}, schedule={"tick": "12h"})
    bodies = [adopt(rulebook), OPENING, clock(day(16)), prices(day(16, "10:00"), A=20)]
    bodies += [clock(day(16, "17:00"), ticks=True), clock(day(17, "01:00"), ticks=True)]
    bodies += [event("release_close", day(17, "01:00"), ticker="HODL5"), clock(day(17, "13:00"))]
    found = [each for each in told(audited(bodies, kind=kind)) if "stale" not in each.title]
    assert titles(found)[1:] == [
        "HODL5's close of 2024-01-16T16:00:00Z is held",
        "HODL5: the held closes are released",
        "HODL5's close of 2024-01-16T16:00:00Z is released",
    ]
    (released,) = found[-1].details.levels
    assert (released.level, released.revision) == ("160.00", 1)


def test_a_held_supply_and_an_event_that_has_to_wait_are_announced(audited):
    rulebook = small("HODL5", guards={"supply_jump": "0.5"}, events={"fork": "join"})
    bodies = [adopt(rulebook), OPENING, clock(day(16)), logs.supplies(day(16), A=60, C=100)]
    books = audited([*bodies, event("fork", day(17), "B", "F"), clock(day(18))])
    assert [each.text for each in told(books, topic="remark")] == [
        "The supply of A jumped to 60, and is held at 6.",
        "The fork of B waits until F can be valued.",
    ]


def test_an_index_is_announced_to_have_ended_with_its_last_close(audited):
    bodies = [adopt(small("HODL5", end="2024-01-17")), OPENING, clock(day(17, "16:00"))]
    books = audited(bodies)
    catalog = Catalog(books.database, PUBLIC)
    assert (catalog.ended(catalog.rulebook("HODL5")), told(books, topic="end")) == (None, [])
    books = audited([*bodies, clock(day(18)), event("freeze", day(18)), clock(day(20))])
    catalog = Catalog(books.database, PUBLIC)
    assert catalog.ended(catalog.rulebook("HODL5")) == day(17, "16:00")
    assert told(books)[-1].title == "HODL5 has ended"


# --- Pro-formas and corrections.

REVIEWED = [adopt(small("HODL5")), OPENING, clock(day(27))]


def test_a_revised_pro_forma_says_what_changed_and_one_that_is_put_off_says_so(audited):
    bodies = [*REVIEWED, event("deletion", day(30), "B"), clock(day(28))]
    bodies += [event("freeze", day(31)), clock(day(32))]
    books = audited([*bodies, event("unfreeze", day(33)), clock(day(34))])
    first, revised, put_off, made = told(books, topic="pro_forma")
    assert weights(first) == {"A": ("", Decimal("0.6")), "B": ("", Decimal("0.4"))}
    assert weights(revised) == {
        "A": (Decimal("0.6"), Decimal("0.75")),
        "B": (Decimal("0.4"), ""),
        "C": ("", Decimal("0.25")),
    }
    assert (revised.details.revision, revised.details.events[0].asset) == (1, "B")
    assert instant(revised.time) <= day(28)
    assert put_off.title == "HODL5's rebalance of 2024-01-31T16:00:00Z is put off (revision 2)"
    assert put_off.details.is_put_off
    assert made.title == (
        "HODL5's rebalance that was put off is made at 2024-02-02T00:00:00Z (revision 3)"
    )


@pytest.mark.parametrize(("until", "has_own_notice"), [(day(28), True), (day(33), False)])
def test_a_correction_names_the_review_and_the_pro_forma(audited, until, has_own_notice):
    """With C at 5 on the day of the review, its 50 displace B's 40."""
    books = audited([*REVIEWED, clock(until)], Corrections(market=prices(day(25), C=5).series))
    (correction,) = told(books, topic="correction")
    revised = {each.kind: instant(each.first) for each in correction.details.revised}
    assert revised["reviews"] == revised["pro_formas"] == REVIEW
    assert "Reviews revised: 1, from 2024-01-25T16:00:00Z" in correction.text
    again = [each.text for each in told(books, topic="pro_forma")[1:]]
    text = "Target weights: A 54.55%, C 45.45%.\n"
    text += "A correction changed: B leaves, A was 60.00%, C enters."
    assert again == [text] * has_own_notice
    if not has_own_notice:
        assert revised["compositions"] == EFFECT
        releases = select(compositions.c.for_subscribers).filter_by(time=EFFECT)
        assert sorted(books.database.rows(releases)) == [(EFFECT,), (until,)]
        assert "2024-01-31T16:00:00Z stays at 100.00 in revision 1" in correction.text


def test_a_correction_gives_its_closes_as_fields_and_announces_what_it_back_dates(audited):
    override = event("override_price", day(16), "A", amount=12)
    books = audited([adopt(small("HODL5")), OPENING, clock(day(17))], Corrections([override]))
    (decision,), (correction,) = (told(books, topic=t) for t in ("override_price", "correction"))
    assert (instant(decision.time), instant(decision.details.effective)) == (day(17), day(16))
    (close,) = correction.details.levels
    assert (close.previous, close.level, close.revision) == ("100.00", "112.00", 1)


# --- Embargoes.

# C outweighs B, and enters BL5M-U at the middle of its window, at 11:00 on 1 February.
ENTERED = [adopt(small("BL5M-U")), OPENING, prices(day(20), C=5), clock(day(32, "12:00"))]
BEFORE_DISCLOSURE = clock(DISCLOSURE - SECOND)


def public_view(books):
    """All that the public can read of BL5M-U since its window began."""
    catalog = Catalog(books.database, PUBLIC)
    return {
        "notices": [each for each in told(books, viewer=PUBLIC) if each.topic != "status"][1:],
        "calendar": events_in_calendar(books, "BL5M-U"),
        "baskets": catalog.compositions("BL5M-U", limit=9)[:-1],
        "reviews": catalog.reviews("BL5M-U", limit=9)[:-1],
        "workings": [
            each
            for each in catalog.history("BL5M-U", WINDOW_START, limit=99, workings=True)
            if each.holdings or each.flags or each.note
        ],
    }


def test_nothing_tells_the_public_a_member_before_the_disclosure(audited):
    scoped = {"ticker": "BL5M-U", "reason": "C is halted"}
    bodies = [*ENTERED, event("override_price", day(32), "C", amount=6), clock(day(32, "17:00"))]
    bodies += [event("deletion", day(40), "C", **scoped), event("withhold", day(33), **scoped)]
    bodies += [event("commitment", day(33), token=commitment_to("s")), BEFORE_DISCLOSURE]
    books = audited(bodies)
    assert not any(public_view(books).values())
    assert books.history("BL5M-U")[-1].flags == [pb.LEVEL_FLAG_OVERRIDDEN]
    assert events_in_calendar(books, "BL5M-U", EVERY_SUBSCRIBER) == [("deletion", day(40))]
    topics = {"composition", "override_price", "flags", "deletion", "withhold"}
    assert {each.topic for each in told(books)} - {"status"} == topics

    books = audited([*bodies, clock(DISCLOSURE)])
    assert all(public_view(books).values())
    assert {each.topic for each in public_view(books)["notices"]} == topics


def test_a_status_is_public_at_once_without_the_note_that_could_name_a_member(audited):
    withhold = event("withhold", day(32, "13:00"), ticker="BL5M-U", reason="C is halted")
    notice = told(audited([*ENTERED, withhold, clock(day(33))]), viewer=PUBLIC)[-1]
    assert notice.title == "BL5M-U is unavailable"
    assert "halted" not in str(notice)


def test_a_new_version_and_a_correction_lift_no_embargo(audited):
    daily = small("BL5M-U", version=2, rebalance={"rule": "daily"})
    bodies = [ENTERED[0], RulebookVersion(to_json(daily), day(32, "13:00")), *ENTERED[1:]]
    bodies.append(BEFORE_DISCLOSURE)
    fixes = Corrections(market=prices(day(31), C=6).series)
    books = audited(bodies, fixes)
    assert told(books, topic="correction")
    assert not any(public_view(books).values())

    # The old version's later windows bind nobody. The next would be disclosed on 4 March.
    catalog = Catalog(audited([*bodies, clock(day(61, "17:00"))]).database, PUBLIC)
    assert catalog.latest("BL5M-U", workings=True).holdings
    assert instant(catalog.compositions("BL5M-U", limit=1)[0].time) == day(61, "16:00")


def test_a_review_is_not_given_away_before_its_announcement(audited):
    bodies = [adopt(small("HODL5")), OPENING, prices(day(20), C=5), clock(day(26))]
    bodies += [event("hold_supply", day(26), asset, amount=9, ticker="HODL5") for asset in "AC"]
    bodies += [clock(day(26) + MINUTE)]
    books = audited(bodies, Corrections(market=prices(day(25), C=6).series))
    assert titles(e for e in told(books) if e.topic != "status")[1:] == [
        "HODL5: the supply of A is set to 9"
    ]
    assert len(Catalog(books.database, EVERY_SUBSCRIBER).reviews("HODL5", limit=9)) == 1
    assert len(told(audited([*bodies, clock(ANNOUNCEMENT)]), topic="hold_supply")) == 2


# --- The audit.


def check_world(folder, formula, seed):
    """The log is upgraded part of the way, and ends with a correction."""
    dice = Dice(f"{formula} {seed}")
    world, upgrade = dice.world(formula), dice.instant()
    entries = [
        replace(each, body=replace(each.body, engine_version=0))
        if isinstance(each.body, Clock) and each.body.time < upgrade
        else each
        for each in world.entries(dice.cuts(8), ticks=dice.random() < 0.5)
    ]
    wrong = [each for each in world.directives if not each.event.has(Trait.FINAL)][:2]
    books = Books(folder, restated(entries, Corrections(retracted=wrong)), segment=1000)
    assert books.audit().counts["levels"] == len(books.levels)
    return books


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_writer_and_the_audit_make_the_same_notices_of_any_log(tmp_path, formula):
    assert told(check_world(tmp_path, formula, seed=0))


_DELETION = "WHERE topic = 'deletion'"
_COPY = "INSERT INTO bulletins SELECT {}, ticker, kind, time, for_subscribers, for_public, "
_COPY += f"'Sell', text, topic, details FROM bulletins {_DELETION}"


def test_a_notice_or_a_release_time_that_was_tampered_with_fails_the_audit(audited):
    bodies = [*REVIEWED, event("deletion", day(30), "B")]
    books = audited([*bodies, clock(day(28))])
    named = "HODL5 at 2024-01-28T00:00:00Z: the notice 'HODL5: B is deleted'"
    with books.database.reading() as connection:
        saved = connection.connection.driver_connection.serialize()
    for sql, found in (
        (f"DELETE FROM bulletins {_DELETION}", f"{named} is missing"),
        ("DELETE FROM bulletins WHERE title LIKE '%start'", "'HODL5: start' is missing"),
        (_COPY.format(0), "the notice 'Sell' is in the record, and the archive gives no such"),
        (_COPY.format(999), "the notice 'Sell' is in the record, and the archive gives no such"),
        (f"UPDATE bulletins SET title = 'Sell' {_DELETION}", f"{named}: its title is 'Sell'"),
        (f"UPDATE bulletins SET text = '' {_DELETION}", "its text is '' in the record"),
        (f"UPDATE bulletins SET kind = 'other' {_DELETION}", "its kind is 'other'"),
        (f"UPDATE bulletins SET topic = 'fork' {_DELETION}", "its topic is 'fork'"),
        ("UPDATE bulletins SET details = replace(details, '0.75', '0.57')", r"details is .*0\.57"),
        (f"UPDATE bulletins SET for_public = 'x' {_DELETION}", "release to the public is 'x'"),
        (
            "UPDATE pro_formas SET for_subscribers = 0",
            "the proforma: its release to subscribers is 1970-01-01T00:00:00Z in the record, and "
            "the archive gives 2024-01-26T22:00:00Z",
        ),
        ("UPDATE reviews SET for_public = time", "the review: its release to the public"),
        ("UPDATE compositions SET for_public = time + 1", "the composition: its release to the"),
    ):
        books.execute(sql)
        with pytest.raises(CheckFailedError, match=found):
            books.audit()
        _put_back(books, saved)
    books.audit()


def _put_back(books, saved):
    books.database.engine.dispose()
    Path(books.database.engine.url.database).write_bytes(saved)
