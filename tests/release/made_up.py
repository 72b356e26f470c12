"""Made-up input files. They are kept with each release's fixtures, so this may change freely."""

import math
from datetime import UTC, datetime, timedelta
from random import Random

# Each asset's first price, and its supply in millions.
ASSETS = {
    "BTC": (90_000, 20),
    "ETH": (3_000, 120),
    "XRP": (2.1, 60_000),
    "SOL": (140, 560),
    "ADA": (0.52, 36_000),
    "BCH": (510, 20),
    "LINK": (14, 700),
    "XLM": (0.27, 32_000),
    "LTC": (95, 77),
    "AVAX": (16, 430),
    "DOT": (3.9, 1_600),
    "ETC": (38, 155),
}
VENUES = ("bitfinex", "coinbase", "kraken")
# The built-in indices close at these hours, in UTC and in winter.
CLOSES = (0, 15, 16)
FIRST_DAY, FIRST_DENSE_DAY, DAYS = datetime(2025, 10, 10, tzinfo=UTC), 34, 55

EVENTS = """\
time,event,ticker,asset,new_asset,ratio,reason
2025-11-22T09:00:00Z,deletion,,SOL,,,Delisted
2025-11-23T00:00:00Z,fork,,BTC,ETC,0.5,Chain split: två kedjor
2025-11-25T06:00:00Z,freeze,LYCI,,,,
2025-11-25T09:00:00Z,unfreeze,LYCI,,,,
2025-11-25T00:00:00Z,withhold,BESTKRYP,,,,
"""
_HEADERS = {
    "trades": "time,venue,base,quote,price,size,id",
    "quotes": "time,venue,base,quote,bid,ask",
    "market": "time,asset,price,supply,free_float,supply_2050,volume_24h",
    "fx": "time,base,quote,rate",
}


def write_weeks(folder):
    """Eight weeks, with enough around each close for all the built-in indices."""
    random, rows = Random(1), {name: [] for name in _HEADERS}
    for day in range(DAYS):
        midnight = FIRST_DAY + timedelta(days=day)
        for quote, rate in (("USD", 1.15), ("SEK", 11)):
            rows["fx"].append((midnight, "EUR", quote, f"{rate * random.uniform(0.99, 1.01):.4f}"))
        for asset, (_, millions) in ASSETS.items():
            supply = millions * (10**6 + 40 * day)
            amounts = (supply, supply * 9 // 10, millions * 1_100_000)
            volume = round(_price(asset, midnight) * supply / 25)
            rows["market"].append(
                (midnight, asset, _near(asset, midnight, random), *amounts, volume)
            )
            for hour in CLOSES if day >= FIRST_DENSE_DAY else CLOSES[-1:]:
                for venue in VENUES:
                    time = midnight + timedelta(hours=hour, seconds=-random.randrange(1, 15))
                    size = f"{supply * random.uniform(0.003, 0.005):.3f}"
                    _trade(rows, random, time, venue, asset, "USD", size)
                    if hour == 0:
                        _quote(rows, random, time, venue, asset)
        for _ in range(24 * (day >= FIRST_DENSE_DAY)):
            time = midnight + timedelta(hours=14, seconds=random.randrange(3600))
            asset, quote = random.choice(("BTC", "ETH")), random.choice(("USD", "EUR"))
            size = f"{random.uniform(0.01, 3):.4f}"
            _trade(rows, random, time, random.choice(VENUES), asset, quote, size)
    _write(folder, rows)
    (folder / "events.csv").write_text(EVENTS, encoding="utf-8")


def write_hours(folder):
    """Three busy hours across two closes, for ticks and for price series."""
    random, rows = Random(2), {name: [] for name in _HEADERS}
    start = datetime(2025, 11, 28, 14, tzinfo=UTC)
    for number in range(1_500):
        time = start + timedelta(milliseconds=random.randrange(3 * 3_600_000))
        venue, asset = random.choice(VENUES), random.choice(("BTC", "ETH", "XRP"))
        _trade(rows, random, time, venue, asset, "USD", f"{random.uniform(0.01, 3):.4f}")
        if number % 3 == 0:
            _quote(rows, random, time, venue, asset)
        if number % 20 == 0:
            rows["market"].append((time, asset, _near(asset, time, random), "", "", "", ""))
    # Ids of their own, so that the files can be read together with the others.
    rows["trades"] = [(*row[:-1], 10**6 + row[-1]) for row in rows["trades"]]
    _write(folder, {name: found for name, found in rows.items() if found})


def _price(asset, time):
    days, place = (time - FIRST_DAY) / timedelta(days=1), list(ASSETS).index(asset)
    return ASSETS[asset][0] * (1 + 0.15 * math.sin(days / (3 + place) + 2 * place))


def _near(asset, time, random, rate=1):
    return f"{_price(asset, time) * rate * random.uniform(0.998, 1.002):.6g}"


def _trade(rows, random, time, venue, asset, quote, size):
    price = _near(asset, time, random, 1 if quote == "USD" else 0.87)
    rows["trades"].append((time, venue, asset, quote, price, size, len(rows["trades"])))


def _quote(rows, random, time, venue, asset):
    bid, ask = (_near(asset, time, random, side) for side in (0.997, 1.003))
    rows["quotes"].append((time, venue, asset, "USD", bid, ask))


def _write(folder, rows):
    folder.mkdir()
    for name, found in rows.items():
        lines = (
            ",".join([time.isoformat().replace("+00:00", "Z"), *map(str, cells)])
            for time, *cells in sorted(found, key=lambda row: row[0])
        )
        (folder / f"{name}.csv").write_text("\n".join([_HEADERS[name], *lines, ""]))
