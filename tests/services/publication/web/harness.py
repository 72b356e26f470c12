"""The real site in this process, over a record that the engine fills as a test moves its clock.

Both indices hold the two largest listed assets by market weight, from 22 January 2024. They start
with ALPHA (10 × 300 coins) and BETA (10 × 100), and ALPHA goes to 12 on the 23rd. NEWCOMER
displaces BETA at MONTH's review, and SECRET displaces it at RANDOM's.
"""

import asyncio
import re
import ssl
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from html import unescape
from threading import Thread
from urllib.parse import urldefrag, urljoin

import httpx

from tests.support import logs
from tests.support.logs import at
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.instants import DAY, SECOND
from truemark.record.api_keys import ApiKeys
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.writer import record_frame
from truemark.runtime.service import Runtime
from truemark.signing.keys import Keyring
from truemark_publication.context import PublicationContext
from truemark_publication.web.app import Website

# By the rules: 17:00 and 23:00 in Berlin, 16:30 in Stockholm, on the business days that they name.
START, SECOND_CLOSE = at("2024-01-22 16:00"), at("2024-01-23 16:00")
ANNOUNCEMENT, EFFECT = at("2024-01-26 22:00"), at("2024-01-31 16:00")
IN_THE_WINDOW, DISCLOSURE = at("2024-02-01 06:00"), at("2024-02-02 15:30")
LAST = at("2024-02-03 00:00")

MARKUP = "<img src=x onerror=window.hacked=1>"
FORMULA = "=HYPERLINK(1)"

# Unused on loopback, but a client would take long to make its own.
_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def rulebook(built_in, ticker, **changes):
    tables = {
        "price": logs.VENDOR,
        "schedule": {"tick": "12h"},
        "level": {"yearly_fee": "0"},
        "eligibility": {"require_tags": ["listed"], "exclude_tags": ["pegged"]},
        "selection": logs.top(2),
        "weighting": {"scheme": "capitalisation"},
    }
    return logs.book(built_in, "2024-01-22", ticker=ticker, **tables | changes)


def _market(time, first, second):
    assets = {first: (10 if time < SECOND_CLOSE else 12, 300), second: (10, 100)}
    assets |= {"OUTSIDER": (1, 10**6), "PEG": (1, 10**6)}
    if time >= at("2024-01-24"):
        assets["NEWCOMER"] = (20, 100)
    if time >= at("2024-01-30"):
        assets["SECRET"] = (50, 100)
    return logs.listed(time, **assets)


@cache
def frames(mode=Mode.REPLAY, first="ALPHA", second="BETA", name="Two assets"):
    bodies = [
        logs.adopt(rulebook("HODL5", "MONTH", name=name)),
        logs.adopt(rulebook("BL10M-U", "RANDOM")),
        logs.tags(listed=[first, second, "NEWCOMER", "SECRET", "PEG"], pegged=["PEG"]),
    ]
    closes = range(START, LAST, DAY)
    edges = [edge + step for edge in (ANNOUNCEMENT, DISCLOSURE) for step in (-SECOND, 0)]
    for time in sorted({*closes, *(close + SECOND for close in closes), *edges, IN_THE_WINDOW}):
        bodies.append(_market(time, first, second) if time in closes else logs.clock(time, True))
    return [each.levels for each in pipeline.run(logs.entries(bodies, mode))]


class Record:
    def __init__(self, url, folder, **world):
        self.database = Database(url)
        self.database.migrate()
        self.keyring = Keyring(folder / "signing")
        self._frames = frames(**world)

    def advance(self, time):
        """To the clock entry at that instant, or the one that completes a close there."""
        position = read_head(self.database).position
        for frame in self._frames:
            clock = frame.stamp.clock.time
            if frame.stamp.position > position and clock <= time + SECOND * _is_close(time):
                record_frame(self.database, frame, self.keyring)
        return self

    def key(self, *tickers, calls_per_minute=100_000):
        """Its id, and the headers that send it."""
        key_id, key = ApiKeys(self.database).create(
            "issuer", tickers or None, calls_per_minute=calls_per_minute, streams=1
        )
        return key_id, {"Authorization": f"Bearer {key}"}


def _is_close(time):
    return (time - START) % DAY == 0


def website(database, **settings):
    usual = {"web_address": "127.0.0.1:0", "web_requests_per_minute": 10**6, "signing_keys": "none"}
    settings = usual | settings
    runtime = Runtime("publication", {f"TRUEMARK_{k.upper()}": str(v) for k, v in settings.items()})
    return Website(PublicationContext(runtime, database))


class SiteClient(httpx.Client):
    def __init__(self, part):
        self.part, self.url = part, f"http://{part.publication.runtime.addresses['web']}"
        super().__init__(base_url=self.url, trust_env=False, timeout=60, verify=_TLS)

    def api(self, path, headers=None, **parameters):
        response = self.get(f"/api/v1{path}", headers=headers, params=parameters)
        assert response.status_code == 200, response.text
        return response.json()

    def crawl(self, headers=None, *, avoid="/evidence$"):
        """Every answer that links lead to from the first page, and each page's twin in JSON."""
        waiting, found = ["/", "/live"], {}
        while waiting:
            if (path := waiting.pop()) in found or re.search(avoid, path):
                continue
            found[path] = response = self.get(path, headers=headers)
            if response.headers["content-type"].startswith("text/html"):
                links = re.findall(r'(?:href|data-source)="([^"]*)"', response.text)
                waiting += (urldefrag(urljoin(path, unescape(link))).url for link in links)
                waiting += [f"/api/v1{path}"] if path.startswith(("/indices", "/notices")) else []
        return found


@contextmanager
def serving(database, **settings):
    part, started = website(database, **settings), Future()

    async def serve():
        await part.prepare()
        started.set_result((asyncio.get_running_loop(), asyncio.current_task()))
        with suppress(asyncio.CancelledError):
            await part.run()

    thread = Thread(target=asyncio.run, args=(serve(),))
    thread.start()
    loop, task = started.result(60)
    try:
        with SiteClient(part) as client:
            yield client
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        database.engine.dispose()
