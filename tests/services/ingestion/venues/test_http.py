import asyncio
import base64
import gzip
import logging
import traceback
from decimal import Decimal
from types import SimpleNamespace

import msgspec
import pytest

from tests.support.venues.web import Reply, http_server
from truemark.backoff import Backoff
from truemark_ingestion.live import http
from truemark_ingestion.live.http import Http, HttpError, Rate, RateLimiter, Retries
from truemark_ingestion.live.source import decode_json

UNLIMITED = Rate(1000, 1)
RETRIES = Retries(attempts=4, timeout=20)
KEY = "hunter2"


@pytest.fixture
def virtual(monkeypatch):
    """The modules' waits take no time, and add to `virtual.now`."""
    clock = SimpleNamespace(now=0.0)

    async def sleep(seconds):
        clock.now += seconds

    def now():
        return clock.now

    monkeypatch.setattr(http, "time", SimpleNamespace(monotonic=now, time=now))
    monkeypatch.setattr(http, "asyncio", SimpleNamespace(**{**vars(asyncio), "sleep": sleep}))
    return clock


def test_back_off_doubles_to_its_limit_with_jitter_and_resets():
    backoff = Backoff(1, 8)
    for ceiling in (1, 2, 4, 8, 8):
        assert ceiling / 2 <= backoff.next_delay() <= ceiling
    assert len({backoff.next_delay() for _ in range(10)}) > 1
    backoff.reset()
    assert backoff.next_delay() <= 1


async def test_the_limiter_admits_so_many_in_any_period(virtual):
    limiter, times = RateLimiter(Rate(3, 10)), []
    for _ in range(7):
        await limiter.acquire()
        times.append(virtual.now)
    assert times == [0, 0, 0, 10, 10, 10, 20]


@pytest.mark.parametrize(
    ("status", "headers", "wait"),
    [
        (429, {"Retry-After": "90"}, 90),
        (503, {"Retry-After": "Thu, 01 Jan 1970 00:02:00 GMT"}, 120),
        (429, {"Retry-After": "1e99"}, 3600),
        (429, {"Retry-After": "soon"}, 5),
        (429, {}, 5),
    ],
)
async def test_a_refusal_is_retried_after_the_wait_that_it_names(virtual, status, headers, wait):
    times = []

    def answer(_):
        times.append(virtual.now)
        return Reply(b"", status, headers) if len(times) == 1 else Reply(b"done")

    async with http_server(answer) as url, Http("vendor", url, UNLIMITED, RETRIES) as client:
        assert await client.get("/prices") == b"done"
    assert times == [0, pytest.approx(wait)]


@pytest.mark.parametrize(("status", "attempts"), [(500, 4), (429, 4), (401, 1), (302, 1)])
async def test_a_failure_names_its_status_and_never_a_key(virtual, caplog, status, attempts):
    caplog.set_level(logging.DEBUG)
    calls = []

    def answer(call):
        calls.append(call)
        return Reply(f"bad key {KEY}".encode(), status, {"Location": "/elsewhere"})

    async with (
        http_server(answer) as url,
        Http("vendor", f"{url}/{KEY}", UNLIMITED, RETRIES, headers={"X-Key": KEY}) as client,
    ):
        with pytest.raises(HttpError, match=f"vendor GET /prices: HTTP {status}") as caught:
            await client.get("/prices", {"key": KEY})

    assert [(c.path, c.query, c.headers["x-key"]) for c in calls] == [
        (f"/{KEY}/prices", {"key": KEY}, KEY)
    ] * attempts
    assert caught.value.status == status
    assert KEY not in caplog.text + "".join(traceback.format_exception(caught.value))


async def test_a_key_that_cannot_be_sent_is_not_quoted():
    async with (
        http_server(lambda _: Reply()) as url,
        Http("vendor", url, UNLIMITED, RETRIES, headers={"X-Key": f"{KEY}\n"}) as client,
    ):
        with pytest.raises(HttpError, match="check the settings") as caught:
            await client.get()
    assert KEY not in "".join(traceback.format_exception(caught.value))


async def test_a_reply_that_never_comes_times_out(virtual):
    retries = Retries(attempts=2, timeout=0.02)
    async with (
        http_server(lambda _: None) as url,
        Http("node", url, UNLIMITED, retries) as client,
    ):
        with pytest.raises(HttpError, match="no reply within"):
            await client.get()


async def test_the_size_limit_is_on_the_decompressed_reply(monkeypatch):
    monkeypatch.setattr(http, "MAX_REPLY_BYTES", 1000)
    reply = Reply(gzip.compress(b" " * 1001), headers={"Content-Encoding": "gzip"})
    async with (
        http_server(lambda _: reply) as url,
        Http("vendor", url, UNLIMITED, RETRIES) as client,
    ):
        with pytest.raises(HttpError, match="over 1,000 bytes"):
            await client.get()


async def test_post_sends_json_with_credentials():
    def answer(call):
        return Reply([call.method, call.headers["authorization"], call.body.decode()])

    credentials = base64.b64encode(b"a:b").decode()
    headers = {"Authorization": f"Basic {credentials}"}
    async with http_server(answer) as url, Http("node", url, UNLIMITED, RETRIES, headers) as client:
        reply = await client.post("", {"id": 1})
    assert decode_json(reply, list[str]) == ["POST", f"Basic {credentials}", '{"id":1}']


@pytest.mark.parametrize("shape", [list, list[Decimal]])
def test_json_numbers_keep_every_digit(shape):
    digits = "0.1000000000000000055511151231257"
    assert decode_json(f"[{digits}]".encode(), shape) == [Decimal(digits)]


@pytest.mark.parametrize("raw", [b"", b'["\xff"]', b"[" * 100_000, b"[1e9999999999999999999]"])
def test_all_unreadable_json_raises_one_kind_of_error(raw):
    with pytest.raises(msgspec.DecodeError):
        decode_json(raw, list)
