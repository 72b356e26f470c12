import asyncio
from datetime import datetime

import grpc
import pytest
from typer.testing import CliRunner

from tests.libs.record.story import END
from tests.services.publication.api.rig import LOCAL_KEY, publication_with, read, serving, until
from truemark.cli.app import app
from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import Viewer
from truemark.runtime.grpc_errors import RefusedError
from truemark.v1 import index_service_pb2 as pb
from truemark_publication.access import Quota
from truemark_publication.subscriptions import SUBSCRIBERS

METHODS = pb.DESCRIPTOR.services_by_name["IndexService"].methods


def about(method, ticker):
    wishes = {"ticker": ticker, "tickers": [ticker]}
    return {k: v for k, v in wishes.items() if k in method.input_type.fields_by_name}


async def test_a_missing_unknown_or_revoked_key_gets_nothing(api, record):
    key_id, revoked = record.until(END).key()
    assert (await api.call("ListIndices", revoked)).indices
    ApiKeys(record.database).revoke(key_id)
    for method in METHODS:
        for key in (None, " ", "guess", LOCAL_KEY[:-1], revoked):
            code = await api.error_code(method.name, key, **about(method, "HODL5"))
            assert code == "UNAUTHENTICATED", (method.name, key)


async def test_a_bad_key_is_refused_even_where_none_is_needed(record):
    async with serving(record.until(END), anonymous=True) as api:
        assert (await api.call("ListIndices", None)).indices
        assert await api.error_code("ListIndices", "guess") == "UNAUTHENTICATED"


async def test_a_key_gets_nothing_of_other_indices(api, record):
    _, key = record.until(END).key("BRP-USD")
    for method in METHODS:
        if fields := about(method, "HODL5"):
            assert await api.error_code(method.name, key, **fields) == "PERMISSION_DENIED"
    resumed = await api.error_code("StreamLevels", key, after_sequence={"HODL5": 0})
    assert resumed == "PERMISSION_DENIED"
    assert [i.ticker for i in (await api.call("ListIndices", key)).indices] == ["BRP-USD"]
    assert {n.ticker for n in (await api.call("ListNotices", key)).notices} == {"BRP-USD"}

    # The other stream makes the shared batches hold every index.
    mine, everything = await api.stream(key), await api.stream()
    levels = await read(mine, 1)
    await read(everything, 3)
    for _ in range(2):
        record.tick("BL5M-U")
        record.tick("BRP-USD")
        api.publication.subscriptions.announce(None)
        levels += await read(mine, 1)
    assert [(each.ticker, each.sequence) for each in levels] == [
        ("BRP-USD", n) for n in (22, 23, 24)
    ]


async def test_a_revoked_keys_stream_ends_and_others_go_on(api, record):
    (key_id, key), (_, other) = record.until(END).key("HODL5"), record.key("HODL5")
    ended, kept = await api.stream(key), await api.stream(other)
    await asyncio.gather(ended.read(), kept.read())
    ApiKeys(record.database).revoke(key_id)
    assert await ended.code() == grpc.StatusCode.UNAUTHENTICATED
    sequence = record.tick("HODL5")
    assert (await kept.read()).level.sequence == sequence


async def test_each_key_has_its_own_rate_on_all_routes(api, record):
    (_, key), (_, other) = record.until(END).key("HODL5", rate=2), record.key(rate=2)
    await api.call("ListIndices", key)
    assert await api.publication.access.viewer_of(key) == Viewer(True, frozenset({"HODL5"}))
    assert await api.error_code("ListIndices", key) == "RESOURCE_EXHAUSTED"
    assert await api.error_code("StreamLevels", key) == "RESOURCE_EXHAUSTED"
    assert (await api.call("ListIndices", other)).indices


async def test_the_local_key_has_no_limit(record):
    access = publication_with(record.database, local_key=LOCAL_KEY).access
    assert {await access.viewer_of(LOCAL_KEY) for _ in range(10_000)} == {Viewer(True, None)}


def test_a_quota_fills_evenly_up_to_a_minutes_worth():
    now = 0
    quota = Quota(6, 0, lambda: now)

    def granted():
        for count in range(100):
            try:
                quota.call()
            except RefusedError:
                return count
        return None

    assert granted() == 6
    with pytest.raises(RefusedError, match="6 calls a minute; try again in 10 s"):
        quota.call()
    now = 25
    assert granted() == 2
    now = 3600
    assert granted() == 6


async def test_open_streams_are_limited_and_a_closed_one_makes_room(api, record):
    _, key = record.until(END).key(streams=2)
    first, second = await api.stream(key), await api.stream(key)
    await asyncio.gather(first.read(), second.read())
    assert await api.error_code("StreamLevels", key) == "RESOURCE_EXHAUSTED"
    first.cancel()
    await until(lambda: sum(each.value for each in SUBSCRIBERS.collect()[0].samples) == 1)
    assert (await (await api.stream(key)).read()).level.sequence == 22


def test_the_keys_command(record, tmp_path):
    def keys(*arguments, at=("--database-url", record.url)):
        environ = {"TRUEMARK_DATABASE_URL": None}
        return CliRunner().invoke(
            app, ["keys", *arguments, *at], env=environ, catch_exceptions=False
        )

    record.until(END)
    made = keys("create", "[b]Fund", "--index", "hodl5,SOON", "--rate", "60")
    assert "SOON is not published here yet" in made.stderr
    key = ApiKeys(record.database).find(made.stdout.strip())
    assert (key.tickers, key.calls_per_minute, key.streams) == ({"HODL5", "SOON"}, 60, 10)

    keys("revoke", key.id)
    *row, created, revoked = keys("list").stdout.splitlines()[1].split()
    assert row == [key.id, "[b]Fund", "HODL5,", "SOON", "60", "10"]
    assert datetime.fromisoformat(created) <= datetime.fromisoformat(revoked)

    with pytest.raises(InputError, match="--all"):
        keys("create", "Fund")
    with pytest.raises(InputError, match="no key with that id"):
        keys("revoke", "0")
    with pytest.raises(InputError, match="holds no record"):
        keys("list", at=("--home", str(tmp_path)))
