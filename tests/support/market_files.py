"""Input files for all 19 indices, each on its own price method, drawn from the simulated market."""

import csv
from datetime import date

from tests.support.logs import at
from truemark.engine.inputs import Observations, Quotes, Rates, Trades
from truemark.engine.instants import DAY, Span, grid, rfc3339
from truemark.engine.plan import Plan
from truemark.rulebooks import Overrides, amended, builtin_tickers, load_rulebook
from truemark_ingestion.simulator.activity import ActiveTimes
from truemark_ingestion.simulator.market import SimulatedMarket

# A rebalance of each basket falls between these.
START, END = "2025-10-24", "2025-11-21"
OPTIONS = ("--start", START, "--end", END, "--venues", "all")

EVENTS = """\
time,event,ticker,asset,new_asset,ratio
2025-11-05T09:00:00Z,deletion,,SOL,,
2025-11-07T00:00:00Z,fork,,BTC,ETC,0.5
2025-11-10T06:00:00Z,freeze,LYCI,,,
2025-11-12T06:00:00Z,unfreeze,LYCI,,,
2025-11-13T00:00:00Z,withhold,BESTKRYP,,,
"""
_HEADERS = {
    Trades: "time,venue,base,quote,price,size,id",
    Quotes: "time,venue,base,quote,bid,ask",
    Observations: "time,asset,price,supply,supply_2050,volume_24h",
    Rates: "time,base,quote,rate",
}


def write_market_files(folder):
    folder.mkdir()
    start = Overrides(date.fromisoformat(START))
    plans = [Plan(amended(load_rulebook(ticker), start)) for ticker in builtin_tickers()]
    activity, rows = ActiveTimes(SimulatedMarket(seed=7), plans), {kind: {} for kind in _HEADERS}
    for midnight in grid(at(START) - 32 * DAY, at(END) + DAY, DAY):
        for record in activity.past(Span(midnight - DAY, midnight)):
            rows[type(record)][repr(record)] = _row(record)
    for kind, header in _HEADERS.items():
        with (folder / f"{kind.__name__.lower()}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, header.split(","))
            writer.writeheader()
            writer.writerows(rows[kind].values())
    (folder / "events.csv").write_text(EVENTS)
    return folder


def _row(record):
    time = {"time": rfc3339(record.times[0])}
    if isinstance(record, Observations):
        return time | {"asset": record.asset, record.field.value: record.values[0]}
    pair = time | {"base": record.base, "quote": record.quote}
    if isinstance(record, Rates):
        return pair | {"rate": record.rates[0]}
    if isinstance(record, Quotes):
        return pair | {"venue": record.venue, "bid": record.bids[0], "ask": record.asks[0]}
    sold = {"price": record.prices[0], "size": record.sizes[0], "id": record.ids[0]}
    return pair | {"venue": record.venue} | sold
