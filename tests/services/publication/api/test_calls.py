import json

from msgspec.structs import replace

from tests.libs.record.story import ANNOUNCEMENT, EFFECT, END, LAUNCH, REVIEW, members
from tests.support.baskets import day, small
from truemark.engine.instants import DAY
from truemark.engine.rulebook import to_json
from truemark.record import tables
from truemark.record.bulletins import BulletinKind, bulletin_row
from truemark.v1.levels_pb2 import STATUS_CARRIED, STATUS_RESTATED
from truemark.wire.mapping import instant, timestamp


async def pages(api, method, field, **fields):
    found, token = [], ""
    while token or not found:
        page = await api.call(method, page_token=token, **fields)
        found, token = [*found, list(getattr(page, field))], page.next_page_token
    return found


async def test_indices_come_with_their_start_and_latest_level(api, record):
    assert not (await api.call("ListIndices")).indices
    record.until(END)
    indices = (await api.call("ListIndices")).indices
    assert [(i.ticker, instant(i.start), i.latest.level, i.last_sequence) for i in indices] == [
        ("BL5M-U", LAUNCH, "112.00", 22),
        ("BRP-USD", day(15, "15:00"), "40036.00", 22),
        ("HODL5", LAUNCH, "112.00", 22),
    ]


async def test_a_level_as_of_a_time(api, record):
    record.until(END)

    async def level(ticker, at, **fields):
        return (await api.call("GetLevel", ticker=ticker, at=timestamp(at), **fields)).level

    assert (await level("HODL5", day(28, "16:00") - 1)).level == "100.00"
    plain = await level("HODL5", day(28, "16:00"))
    assert (plain.level, plain.sequence, plain.rulebook_version) == ("112.00", 14, 1)
    assert not plain.holdings
    worked = await level("HODL5", day(28, "16:00"), with_workings=True)
    assert [(each.asset, each.price) for each in worked.holdings] == [("A", "12"), ("B", "5")]
    carried = await level("BRP-USD", day(19))
    assert (carried.level, carried.status) == ("40017.00", STATUS_CARRIED)


async def test_history_pages_have_the_latest_revision_or_all(api, record):
    record.until(day(19, "23:00"))
    record.correct_close("BRP-USD", day(16, "15:00"), "40016.50")

    found = await pages(api, "ListLevels", "levels", ticker="BRP-USD", page_size=2)
    assert [[each.level for each in page] for page in found] == [
        ["40015.00", "40016.50"],
        ["40017.00", "40017.00"],
        ["40019.00"],
    ]
    span = {"start": timestamp(day(16, "15:00")), "end": timestamp(day(17, "15:00"))}
    found = await pages(
        api, "ListLevels", "levels", ticker="BRP-USD", page_size=1, with_revisions=True, **span
    )
    assert [[each.sequence for each in page] for page in found] == [[2, 6], [3]]
    one = await api.call("GetLevel", ticker="BRP-USD", at=span["start"], with_revisions=True)
    assert (one.level.revision, one.level.status) == (1, STATUS_RESTATED)
    assert [each.level for each in one.revisions] == ["40016.00", "40016.50"]


async def test_baskets_and_reviews_now_and_in_the_past(api, record):
    record.until(END).correct_basket("HODL5", EFFECT, "corrected", release=END)

    now = (await api.call("GetComposition", ticker="HODL5")).composition
    then = (await api.call("GetComposition", ticker="HODL5", at=timestamp(EFFECT - 1))).composition
    assert (members(now), now.reason, members(then)) == (["A", "C"], "corrected", ["A", "B"])
    assert await pages(api, "ListCompositions", "compositions", ticker="HODL5", page_size=1) == [
        [now],
        [then],
    ]
    [latest], [first] = await pages(api, "ListReviews", "reviews", ticker="HODL5", page_size=1)
    assert (instant(latest.time), instant(first.time)) == (REVIEW, LAUNCH)
    assert {v.asset: v.rank for v in latest.verdicts if v.rank} == {"A": 1, "C": 2, "B": 3}


async def test_the_calendar_starts_from_the_logs_clock(api, record):
    record.until(day(25, "23:00"))
    items = (await api.call("GetCalendar", ticker="HODL5")).items
    assert [(instant(item.time), item.step) for item in items[:3]] == [
        (ANNOUNCEMENT, "announcement"),
        (EFFECT, "effect"),
        (day(31 + 23, "16:00"), "review"),
    ]
    assert sum(item.step == "effect" for item in items) == 12
    span = {"start": timestamp(day(1)), "end": timestamp(day(3))}
    items = (await api.call("GetCalendar", ticker="BRP-USD", **span)).items
    assert [instant(item.time) for item in items] == [day(1, "15:00"), day(2, "15:00")]
    for seconds in (-(2**35), 2**37):
        for ticker in ("HODL5", "BL5M-U", "BRP-USD"):
            far = await api.call("GetCalendar", ticker=ticker, start={"seconds": seconds})
            assert bool(far.items) == (seconds < 0)


async def test_rulebooks_by_version(api, record):
    second = to_json(replace(small("HODL5"), version=2, name="Renamed"))
    record.until(day(14))
    record.insert(tables.rulebooks, {"ticker": "HODL5", "version": 2, "document": second})
    latest = await api.call("GetRulebook", ticker="HODL5")
    assert (latest.version, latest.versions, latest.document) == (2, [1, 2], second)
    first = await api.call("GetRulebook", ticker="HODL5", version=1)
    assert json.loads(first.document)["name"].startswith("Five crypto assets")


async def test_notices_page_and_keep_their_text(api, record):
    text = "<script>alert(1)</script> =SUM(A1)"
    record.until(END).insert(
        tables.bulletins, bulletin_row("HODL5", BulletinKind.METHODOLOGY, END, "T", text)
    )
    found = await pages(api, "ListNotices", "notices", ticker="HODL5", page_size=3)
    assert [[instant(each.time) for each in page] for page in found] == [
        [END, EFFECT, ANNOUNCEMENT],
        [LAUNCH],
    ]
    assert found[0][0].text == text
    recent = (await api.call("ListNotices", since=timestamp(EFFECT + 1))).notices
    assert [(n.ticker, n.kind) for n in recent] == [
        ("HODL5", "methodology"),
        ("BL5M-U", "rebalance"),
    ]


async def test_status_codes(api, record):
    record.until(END)
    early, late = timestamp(day(1)), timestamp(day(1) + 4000 * DAY)
    for code, method, fields in (
        ("NOT_FOUND", "GetLevel", {"ticker": "NOPE"}),
        ("NOT_FOUND", "GetLevel", {"at": early}),
        ("NOT_FOUND", "GetComposition", {"at": early}),
        ("NOT_FOUND", "GetRulebook", {"version": 2**32 - 1}),
        ("NOT_FOUND", "ListNotices", {"ticker": "hodl5"}),
        ("INVALID_ARGUMENT", "ListLevels", {"start": late, "end": early}),
        ("INVALID_ARGUMENT", "ListLevels", {"page_token": "9" * 19}),
        ("INVALID_ARGUMENT", "ListReviews", {"page_token": "next"}),
        ("INVALID_ARGUMENT", "ListNotices", {"page_token": "-1"}),
        ("INVALID_ARGUMENT", "GetCalendar", {"start": early, "end": late}),
        ("INVALID_ARGUMENT", "GetCalendar", {"end": early}),
        ("FAILED_PRECONDITION", "GetComposition", {"ticker": "BRP-USD"}),
        ("FAILED_PRECONDITION", "ListCompositions", {"ticker": "BRP-USD"}),
        ("FAILED_PRECONDITION", "GetProForma", {"ticker": "BRP-USD"}),
        ("FAILED_PRECONDITION", "ListReviews", {"ticker": "BRP-USD"}),
    ):
        assert await api.error_code(method, **{"ticker": "HODL5"} | fields) == code, (
            method,
            fields,
        )
    assert await api.error_code("StreamLevels", tickers=["NOPE"]) == "NOT_FOUND"
    stray = {"tickers": ["HODL5"], "after_sequence": {"BRP-USD": 1}}
    assert await api.error_code("StreamLevels", **stray) == "INVALID_ARGUMENT"
