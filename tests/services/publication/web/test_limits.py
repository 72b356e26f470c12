"""Bad requests, the limits, and the site's life as a part of the service."""

import asyncio
import socket
from contextlib import ExitStack, suppress

import pytest
from starlette.exceptions import HTTPException

from tests.services.publication.web.harness import START, Record, serving, website
from tests.support.databases import database_url
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.runtime.rate_limit import RateLimit, client_of


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    record = Record(database_url("sqlite", folder), folder).advance(START)
    with serving(record.database) as client:
        yield client


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/nowhere", 404, "nothing at this address"),
        ("/indices/MONTH/", 404, "nothing at this address"),
        ("/static/part.py", 404, "nothing at this address"),
        ("/indices/NOPE", 404, "MONTH, RANDOM"),
        ("/indices/%00%ff/members", 404, "no index"),
        ("/indices/MONTH%0A/members", 404, "no index"),
        ("/indices/MONTH/levels/2020-01-01T00:00Z", 404, "no level by then"),
        ("/indices/MONTH/levels/2024-01-23", 404, "no close on 2024-01-23"),
        ("/indices/MONTH/levels/yesterday", 400, "must be a date or time"),
        ("/indices/MONTH/levels/9999-12-31", 400, "from 1970 to 2199"),
        ("/indices/MONTH/levels/0001-01-01T00:00+23:00", 400, "from 1970 to 2199"),
        ("/indices/MONTH/levels?ticks=yes", 400, "one of true, false"),
        ("/indices/MONTH/chart?range=2y", 400, "one of 1h, 1d"),
        ("/indices/MONTH/methodology?version=2", 404, "no version 2"),
        ("/indices/MONTH/calendar?count=61", 400, "from 1 to 60"),
        ("/indices/MONTH/files?before=2024-02-30", 400, "must be a date"),
        ("/notices?before=99999999999999999999", 400, "whole number"),
        ("/notices?limit=-1", 400, "whole number"),
        pytest.param("/notices?x=" + "x" * 2048, 414, "over 2048 bytes", id="long"),
    ],
)
def test_a_bad_request_is_told_why_as_a_page_and_as_json(shared, path, status, cause):
    page, twin = shared.get(path), shared.get(f"/api/v1{path}")
    assert (page.status_code, twin.status_code, twin.json()["status"]) == (status,) * 3
    assert cause in page.text
    assert cause in twin.json()["error"]
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert page.headers["content-security-policy"].startswith("default-src 'none';")


def test_the_api_refuses_a_backward_span_a_large_page_and_an_unknown_file(shared):
    for path, status in {
        "levels?start=2024-02-01&end=2024-01-01": 400,
        "levels.csv?start=2024-02-01&end=2024-01-01": 400,
        "levels?limit=5001": 400,
        "files/MONTH_2024-01-22_nothing_r0.csv": 404,
    }.items():
        assert shared.get(f"/api/v1/indices/MONTH/{path}").status_code == status


def test_it_is_only_for_reading_and_for_small_requests(shared):
    assert shared.post("/").status_code == 405
    assert shared.request("GET", "/", content=b"x").status_code == 413
    assert shared.get("/", headers={"Cookie": "x" * 16_384}).status_code == 431
    head = shared.head("/api/v1/indices/MONTH/levels.csv")
    assert (head.status_code, head.content) == (200, b"")


@pytest.mark.parametrize(
    ("gate", "path", "most", "most_each"),
    [
        ("evidence", "levels/latest/evidence", 2, 1),
        ("downloads", "levels.csv", 4, 2),
        ("requests", "members", 64, 32),
    ],
)
def test_past_a_few_at_a_time_it_refuses_at_once(record, site, gate, path, most, most_each):
    record.advance(START)
    path, gate = f"/api/v1/indices/MONTH/{path}", getattr(site.part.site, gate)
    for clients, status in ((["127.0.0.1"] * most_each, 429), (map(str, range(most)), 503)):
        with ExitStack() as others:
            for client in clients:
                others.enter_context(gate.entered(client))
            answer = site.get(path)
        assert (answer.status_code, answer.headers["retry-after"]) == (status, "2")
    assert site.get(path).status_code not in (429, 503)


@pytest.mark.parametrize(("proxies", "status"), [("", 429), ("127.0.0.0/8", 200)])
def test_the_rate_is_by_client_and_only_a_trusted_proxy_can_name_one(record, proxies, status):
    with serving(record.database, web_requests_per_minute=1, web_trusted_proxies=proxies) as site:
        first, again, other = (
            site.get("/", headers={"X-Forwarded-For": f"192.0.2.{n}"}) for n in (1, 1, 2)
        )
    assert (first.status_code, again.status_code, other.status_code) == (200, 429, status)
    assert "Too Many Requests" in again.text
    assert 1 <= int(again.headers["retry-after"]) <= 60


def test_a_keys_own_rate_holds_here_too(record, site):
    _, key = record.key(calls_per_minute=1)
    assert [site.get("/api/v1/indices", headers=key).status_code for _ in "12"] == [200, 429]


def test_a_bucket_refills_by_the_second_up_to_a_minutes_worth():
    limit = RateLimit(60)

    def passed(now):
        count = 0
        with suppress(HTTPException):
            while True:
                limit.take("one", now)
                count += 1
        return count

    assert [passed(now) for now in (0, 0.5, 3, 1000)] == [60, 0, 3, 60]


def test_an_ipv6_network_is_one_client():
    assert client_of("2001:db8::1") == client_of("2001:db8::2") != client_of("2001:db8:0:1::1")
    assert client_of("::ffff:192.0.2.1") == "192.0.2.1"


def test_a_database_that_is_away_is_a_503_that_does_not_name_it(tmp_path):
    with serving(Database(f"sqlite:///{tmp_path}/missing/record.db")) as site:
        answer = site.get("/")
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")
    assert "database" not in answer.text


async def test_a_port_in_use_is_an_input_error(record):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot listen on {address}"):
            await website(record.database, web_address=address).prepare()
    with pytest.raises(InputError, match="TRUEMARK_WEB_TRUSTED_PROXIES"):
        website(record.database, web_trusted_proxies="ingress")


async def test_no_address_means_no_site(record):
    part = website(record.database, web_address="")
    await part.prepare()
    await part.run()
    assert part.publication.runtime.addresses == {}


async def test_a_stop_closes_open_connections_and_frees_the_port(record):
    part = website(record.database)
    await part.prepare()
    host, port = part.publication.runtime.addresses["web"].split(":")
    running = asyncio.create_task(part.run())
    reader, writer = await asyncio.open_connection(host, port)
    writer.write(b"HEAD / HTTP/1.1\r\nHost: here\r\n\r\n")
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
    running.cancel()
    assert await reader.read() == b""
    with pytest.raises(asyncio.CancelledError):
        await running
    writer.close()
    socket.create_server((host, int(port))).close()
