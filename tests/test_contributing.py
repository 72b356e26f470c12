"""The worked examples in CONTRIBUTING.md do what it says."""

import csv
import os
import re
import runpy
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

from tests.support.shared import ROOT
from tests.support.venues.protocols import SERVERS
from tests.support.venues.scene import BTC, scene
from tests.support.venues.server import VenueServer
from truemark_ingestion.live.venues import VENUES

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()


def block_after(words):
    return dedent(re.search(rf"{re.escape(words)}.*?```\w+\n(.*?) *```", GUIDE, re.DOTALL)[1])


@pytest.fixture
def truemark_with(tmp_path):
    """Adds a module and its line to a copy of the library. Returns a way to run its command."""

    def extend(module, kind, table):
        shutil.copytree(ROOT / "libs" / "truemark", tmp_path / "truemark")
        path = tmp_path / "truemark" / "engine" / module
        path.write_text(block_after(module))
        init = path.with_name("__init__.py")
        imported = f"from .{path.stem} import {kind}\n{table} = {kind} | "
        init.write_text(re.sub(rf"^{table} = ", imported, init.read_text(), flags=re.MULTILINE))
        return lambda line: subprocess.run(
            [sys.executable, "-m", "truemark", *line.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
            check=True,
        )

    return extend


def rows(path, *columns):
    return [[row[name] for name in columns] for row in csv.DictReader(path.read_text().split("\n"))]


def test_the_price_method(truemark_with, tmp_path):
    run = truemark_with("price_methods/last_trade_median.py", "LastTradeMedian", "PriceMethod")
    (tmp_path / "trades.csv").write_text(block_after("With these trades"))
    run("prices last-trade-median --data trades.csv --out prices.csv")
    assert rows(tmp_path / "prices.csv", "time", "price") == [["2024-03-01T12:01:00Z", "102"]]


def test_the_weighting_scheme(truemark_with, tmp_path):
    run = truemark_with("weightings/by_price.py", "ByPrice", "Weighting")
    (tmp_path / "rules.toml").write_text(
        """
        ticker = "PRICED"
        name = "Weighted by price"
        schedule = { close = 00:00:00, timezone = "UTC" }
        price.method = "vendor"
        level = { formula = "divisor", base_date = 2024-03-01 }
        selection.count = 2
        weighting.scheme = "by-price"
        """
    )
    (tmp_path / "market.csv").write_text(
        "time,asset,price,supply\n"
        "2024-03-01T00:00:00Z,BTC,30,1\n2024-03-01T00:00:00Z,ETH,10,500\n"
        "2024-03-02T00:00:00Z,BTC,60,1\n2024-03-02T00:00:00Z,ETH,10,500\n"
    )
    run("backtest rules.toml --data market.csv --out out")
    # BTC has three quarters of the basket, and doubles.
    assert rows(tmp_path / "out" / "levels.csv", "level") == [["100.00"], ["175.00"]]


class AcmeServer(VenueServer):
    name = "acme"

    def join_symbols(self, base, quote):
        return f"{base}-{quote}"

    def replies(self, client, message):
        if message["type"] == "ping":
            return [{"type": "pong"}]
        if message["symbol"] not in self.tapes:
            return [{"type": "unknown_symbol", "symbol": message["symbol"]}]
        client.channels[message["channel"], message["symbol"]] = None
        return [message | {"type": "subscribed"}]

    def trade_frames(self, client, symbol, deal):
        return [{"type": "trade", "symbol": symbol, **self._row(deal)}]

    def quote_frame(self, client, symbol, bid, ask):
        return {"type": "quote", "symbol": symbol, "time_ns": self.clock(), "bid": bid, "ask": ask}

    def history(self, path, query):
        tape = self.tapes[path.removeprefix("/trades/")]
        since, until = int(query["from"]), int(query["to"])
        return [self._row(deal) for deal in tape if since <= deal.time < until]

    def _row(self, deal):
        return {"id": deal.id, "time_ns": deal.time, "price": deal.price, "size": deal.size}


async def test_the_venue_fetches_over_rest_a_trade_that_its_stream_lost(monkeypatch):
    example = ROOT / "examples" / "acme_venue.py"
    assert example.read_text().endswith(block_after("It ends with the declaration"))
    monkeypatch.setitem(VENUES, "acme", runpy.run_path(str(example))["VENUE"])
    monkeypatch.setitem(SERVERS, "acme", AcmeServer)
    async with scene("acme") as s:
        await s.covered(BTC)
        sent = [s.server.trade(BTC, "63501.10", "0.5", skip=n == 1) for n in range(3)]
        await s.covered(BTC)
    assert s.sink.trades(BTC) == sent
