"""One record, as the clients, the site, the terminal and a webhook tell it.

HODL5 holds 6 A at 10 and 8 B at 5. After its review is announced, A's price is set to 12 and B's
deletion is approved. OLD is the same index, but ends on the 17th.
"""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice

import grpc
import pytest
from msgspec.structs import replace

from tests.libs.audit.books import Books
from tests.libs.client.test_clients import done, take
from tests.services.publication.api.rig import LOCAL_KEY, read, serving
from tests.services.publication.outbox.servers import receiver
from tests.services.publication.outbox.test_dispatcher import dispatchers, until
from tests.services.publication.web import harness
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import database_url
from tests.support.logs import adopt, clock, event, listed, prices
from tests.support.stack import free_port
from truemark import Client, InputError, SequenceReusedError
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.backup.backups import Stores, back_up, restore
from truemark.cli.monitor import _state
from truemark.engine import pipeline
from truemark.record.database import Database
from truemark.record.recipients import Audience, add_recipient
from truemark.record.writer import record_frame
from truemark.runtime.grpc_errors import RefusedError
from truemark.signing.keys import Keyring

OPENING = listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))


def utc(*parts):
    return datetime(2024, *parts, tzinfo=UTC)


def story():
    ending = replace(small("HODL5", end="2024-01-17"), ticker="OLD")
    override = event("override_price", day(27), "A", amount=12, reason="<b>a halt</b>")
    bodies = [adopt(small("HODL5")), adopt(ending), OPENING, clock(day(27)), override]
    return [*bodies, event("deletion", day(30), "B"), clock(day(28))]


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    return Books(tmp_path_factory.mktemp("told"), logs.entries(story()))


async def test_the_clients_have_flags_fields_revisions_events_and_ends(books, connect):
    async with serving(books) as api, connect(api.address) as client:
        assert [each.ended for each in await done(client.indices)] == [None, utc(1, 17, 16)]
        level = await done(client.level, "HODL5")
        assert (level.level, level.status, level.flags) == (112, "stale", ("overridden",))
        notices = {each.topic: each.details for each in await done(client.notices, "HODL5")}
        override = notices["override_price"].directive
        assert (override.amount, override.time) == (Decimal(12), utc(1, 27))
        assert notices["flags"].flags == ("overridden",)

        first, revised = await done(client.pro_forma_revisions, "HODL5")
        assert revised == await done(client.pro_forma, "HODL5")
        assert (first.revision, first.events, revised.revision) == (0, (), 1)
        coming = (await done(client.calendar, "HODL5"))[0]
        assert (coming.time, coming.step, coming.meaning) == (
            utc(1, 30),
            "deletion",
            "B is deleted",
        )
        assert revised.events == (coming.directive,)

        levels = await done(client.stream, "OLD", after={"OLD": 0}, until_ended=True)
        assert levels == await done(client.history, "OLD")
        assert await done(client.stream, "OLD", after={"OLD": 3}, until_ended=True) == []


async def test_only_a_stream_that_asks_is_told_of_an_end_or_sent_fingerprints(books):
    async with serving(books) as api:
        old = await api.stream(tickers=["OLD"], from_first=True)
        new = await api.stream(tickers=["OLD"], with_ends=True, with_fingerprints=True)
        (last,) = await read(new, 1)
        assert last.fingerprint == books.history("OLD")[-1].proof.signature[:16]
        assert (await new.read()).ended["OLD"].ToDatetime(UTC) == utc(1, 17, 16)
        assert [each.fingerprint for each in await read(old, 3)] == [""] * 3
        # Whatever it had been sent would come ahead of the status.
        (subscription,) = (
            each for each in api.publication.subscriptions._open if not each.wants_ends
        )
        subscription.end(RefusedError(grpc.StatusCode.ABORTED, "enough"))
        with pytest.raises(grpc.aio.AioRpcError, match="enough"):
            await old.read()
        code = await api.error_code("StreamLevels", after_fingerprint={"OLD": "ab"})
        assert code == "INVALID_ARGUMENT"
        hodl, ended = (await api.call("ListIndices")).indices
    assert _state(hodl).startswith("stale (overridden): ")
    assert _state(ended).endswith("; ended")


def test_the_site_and_its_json_show_them(books):
    with harness.serving(books.database) as site:
        assert site.api("/indices/OLD")["ended"] == "2024-01-17T16:00:00Z"
        assert "OLD has ended." in site.get("/indices/OLD/calendar").text
        assert "has ended" not in site.get("/indices/HODL5/calendar").text
        closes = site.api("/indices/HODL5/levels")["levels"]
        assert [each["flags"] for each in closes[-2:]] == [[], ["overridden"]]
        assert site.get("/live").json()["HODL5"]["flags"] == "overridden"
        assert '<span data-mark="overridden">' in site.get("/indices/HODL5/levels").text

        coming = site.api("/indices/HODL5/calendar")["events"][0]
        assert (coming["step"], coming["directive"]["time"]) == ("deletion", "2024-01-30T00:00:00Z")
        assert "B is deleted" in site.get("/indices/HODL5/calendar").text
        members = site.api("/indices/HODL5/members")
        assert [each["revision"] for each in members["pro_forma_revisions"]] == [0, 1]
        assert members["pro_forma"]["events"] == [coming["directive"]]
        page = site.get("/indices/HODL5/members").text
        assert "Pro-forma, revision 1" in page
        assert "<li>B is deleted, at 2024-01-30 00:00:00 UTC.</li>" in page
        assert "A 60.00%, B 40.00%" in page
        assert "Reason: &lt;b&gt;a halt" in site.get("/notices").text


async def test_a_webhook_that_wants_disruptions_gets_an_override_with_its_figures(tmp_path):
    books = Books(tmp_path, logs.entries(story()))
    with receiver() as hook:
        add_recipient(books.database, hook.url, Audience.PUBLIC, ["HODL5"], ["disruption"])
        async with dispatchers(books):
            await until(lambda: "override_price" in [each.topic for each in hook.posts])
    (details,) = (each.details for each in hook.posts if each.topic == "override_price")
    assert (details["directive"]["amount"], details["effective"]) == ("12", "2024-01-27T00:00:00Z")


BACKED_UP = [adopt(small("HODL5")), OPENING, clock(day(16))]


def carry_on(stores, price):
    """A is at that price for the close of the 16th, and back at 10 for the two that follow."""
    bodies = [*BACKED_UP, prices(day(16), A=price), prices(day(17), A=10), clock(day(18))]
    for frames in pipeline.run(logs.entries([*bodies, clock(day(19))])):
        record_frame(stores.database, frames.levels, Keyring(stores.keys))
        yield


@pytest.fixture
def restored(tmp_path):
    """A record that has gone on to its third close, and a restore of it as of its first."""
    books = Books(tmp_path / "first", logs.entries(BACKED_UP))
    first = Stores(books.database, books.archive, books.keyring.folder)
    back_up(first, tmp_path / "backup", 0)
    list(islice(carry_on(first, 12), 2))
    database = Database(database_url("sqlite", tmp_path))
    second = Stores(database, Archive(FolderStore(tmp_path / "archive")), tmp_path / "keys")
    restore(tmp_path / "backup", second)
    return first, second


@pytest.mark.parametrize("price", [12, 11])
async def test_a_stream_notices_that_a_restore_has_reused_its_numbers(restored, connect, price):
    """The third close is 100 either way. Only the second can differ."""
    (first, second), port = restored, free_port()
    async with connect(f"127.0.0.1:{port}") as client:
        stream = client.stream("HODL5", after={"HODL5": 0})
        async with serving(first, port):
            assert await take(stream, 3) == [("HODL5", 1), ("HODL5", 2), ("HODL5", 3)]
        async with serving(second, port) as api:
            resumed = asyncio.create_task(take(stream, 1))
            await until(lambda: api.publication.subscriptions._open)
            list(carry_on(second, price))
            if price == 12:
                assert await resumed == [("HODL5", 4)]
            else:
                with pytest.raises(
                    SequenceReusedError, match=r"number 3 .* restored from a backup"
                ):
                    await resumed


async def test_a_stored_fingerprint_shows_a_restore_between_two_runs(restored):
    def follow(address, **position):
        with Client(address, LOCAL_KEY) as client:
            return next(client.stream("HODL5", **position))

    first, second = restored
    list(carry_on(second, 11))
    async with serving(first) as api:
        last = await asyncio.to_thread(follow, api.address, fingerprints={})
        with pytest.raises(InputError, match="needs its sequence number"):
            await asyncio.to_thread(follow, api.address, fingerprints={"HODL5": last.fingerprint})
    position = {"after": {"HODL5": last.sequence}, "fingerprints": {"HODL5": last.fingerprint}}
    async with serving(second) as api:
        with pytest.raises(SequenceReusedError):
            await asyncio.to_thread(follow, api.address, **position)
