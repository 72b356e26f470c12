"""`truemark up --live` against loopback exchanges and vendors."""

import asyncio
import time
from contextlib import AsyncExitStack
from decimal import Decimal
from functools import partial

import pytest

from tests.support.logs import adopt
from tests.support.stack import Stack
from tests.support.vendors import FakeCoinGecko, FakeEcb, Point
from tests.support.venues import venue_server
from truemark.engine.instants import DAY, HOUR, floor_to, local_date, rfc3339
from truemark.engine.log import Entry
from truemark.rulebooks import load_rulebook
from truemark.wire.entries import encode_entry
from truemark_ingestion.live.source import Pair

pytestmark = pytest.mark.long

BTC, ETH, EUROS = Pair("BTC", "USD"), Pair("ETH", "USD"), Pair("BTC", "EUR")

NEW = """\
extends = "BL5M-E"
ticker = "NEW"
schedule.tick = "1s"
price = { every = "1s", window = "5s", venues = ["kraken", "coinbase", "itbit"] }
eligibility.waive = ["venue_count", "selected_venue_share", "largest_venue_share"]
"""
STRICT = 'extends = "new.toml"\nticker = "STRICT"\nunset = ["eligibility.waive"]\n'
TAKEN = """\
extends = "new.toml"
ticker = "TAKEN"
currency = "USD"
unset = ["rebalance"]
level.yearly_fee = 0
takeover = {{ as_of = {as_of}, divisor = 50, units = {{ BTC = 2, ETH = 30 }} }}
"""
FIXING = """\
extends = "BRP-USD"
ticker = "FIX"
schedule.tick = "2s"
[price]
every = "2s"
window = "2s"
partitions = 2
grace = "2s"
venues = ["kraken", "coinbase"]
"""


def write_rulebooks(folder, now):
    taken = TAKEN.format(as_of=rfc3339(floor_to(now, HOUR)))
    for name, text in {"new": NEW, "strict": STRICT, "taken": taken, "fix": FIXING}.items():
        (folder / f"{name}.toml").write_text(text)
        yield from ("--index", folder / f"{name}.toml")


def stock(gecko, ecb, now):
    for asset, price in (("BTC", 1000), ("ETH", 100)):
        gecko.latest[asset] = Point(now, price, volume=10**8, supply=10**6)
        days = range(floor_to(now, DAY) - 40 * DAY, now, DAY)
        gecko.history[asset] = [Point(day, price, 10**8, 10**6) for day in days]
    ecb.rates[local_date(now - 2 * DAY)] = {"USD": "1.25"}


async def keep_trading(venues, prices):
    """Each venue is 2 away from the price, so that only their median gives it."""
    while True:
        for venue, offset in zip(venues, (-2, 2), strict=True):
            for pair, price in prices.items():
                venue.trade(pair, price + offset, 1)
        await asyncio.sleep(0.2)


async def launch_in_euros(folder, bus):
    head = 'extends = "fix.toml"\nticker = "LATER"\ncurrency = "EUR"\nprice.quote = "EUR"\n'
    (folder / "later.toml").write_text(f"{head}launch = {rfc3339(floor_to(time.time_ns(), HOUR))}")
    entry = Entry("proposal-1", 0, adopt(load_rulebook(folder / "later.toml")))
    await bus.publish("truemark.input.rulebook.proposal-1", encode_entry(entry))


async def shown(stack, *words):
    """The line of `truemark status` that has all these words."""
    async with asyncio.timeout(120):
        while True:
            text = (await asyncio.to_thread(stack.run, "status")).stdout
            if found := [line for line in text.splitlines() if all(w in line for w in words)]:
                return found[0]


async def test_indices_launch_from_feeds_and_vendors_and_status_says_what_the_others_lack(tmp_path):
    now, prices = time.time_ns(), {BTC: Decimal(1000), ETH: Decimal(100)}
    async with AsyncExitStack() as servers:
        gecko, ecb = servers.enter_context(FakeCoinGecko()), servers.enter_context(FakeEcb())
        stock(gecko, ecb, now)
        venues = [
            await servers.enter_async_context(venue_server(name, [*prices, EUROS], beat=0.2))
            for name in ("kraken", "coinbase")
        ]
        servers.callback(asyncio.create_task(keep_trading(venues, prices)).cancel)
        environ = gecko.environ | ecb.environ | venues[0].environ | venues[1].environ
        environ |= {"TRUEMARK_ASSETS": "BTC,ETH", "TRUEMARK_WARM_UP_SECONDS": "4"}
        environ |= {"TRUEMARK_COINGECKO_INTERVAL": "2", "TRUEMARK_ECB_INTERVAL": "2"}
        stack = Stack(tmp_path / "home", "--live", *write_rulebooks(tmp_path, now), environ=environ)
        servers.push_async_callback(asyncio.to_thread, stack.stop)
        await asyncio.to_thread(stack.wait_for, "ready")

        assert "100.00  EUR" in await shown(stack, "NEW", " ok")
        # (2 × 1,000 + 30 × 100) / 50
        assert "100.00  USD" in await shown(stack, "TAKEN", " ok")
        assert "venue_count" in await shown(stack, "STRICT", "which the rulebook does not waive")
        assert "2 healthy" in await shown(stack, "kraken", "healthy")
        assert await shown(stack, "itbit is a listed venue, but has no feed")

        prices[BTC] = Decimal(1110)
        # A tenth more on the whole basket of 1,000 + 100; and (2 × 1,110 + 30 × 100) / 50.
        assert await shown(stack, "NEW", "110.00  EUR")
        assert await shown(stack, "TAKEN", "104.40  USD")
        assert await shown(stack, "FIX", "1110.00  USD")

        # An index that oversight launches later gets the feed that it needs.
        prices[EUROS] = Decimal(900)
        await asyncio.to_thread(stack.on_bus, partial(launch_in_euros, tmp_path))
        assert await shown(stack, "LATER", "900.00  EUR")

        rates = tmp_path / "fx.csv"
        rates.write_text(f"time,base,quote,rate\n{rfc3339(now)},USD,EUR,0.88\n")
        first, second = [(await asyncio.to_thread(stack.run, "import", rates)).stdout for _ in "12"]
        assert "1 new batches, and 0 that" in first
        assert "0 new batches, and 1 that" in second
        # The intraday rate takes over from the ECB's 0.80.
        assert await shown(stack, "NEW", "121.00  EUR")
        wrong = await asyncio.to_thread(stack.run, "import", rates, "--key", "guess", status=2)
        assert "token is wrong" in wrong.stderr
