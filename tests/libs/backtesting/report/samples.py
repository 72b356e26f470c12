"""Small runs whose figures can be worked out on paper, and a reader for their reports."""

import re
from datetime import date
from decimal import Decimal
from html import unescape

from truemark.backtesting.run import run_backtest
from truemark.engine.instants import DAY, midnight
from truemark.engine.results import Level, Status
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset
from truemark.rulebooks import Overrides, load_rulebook

RULEBOOK = """
ticker = "PAIR"
name = "The two largest"
schedule = { close = 12:00:00, timezone = "UTC" }
price = { method = "vendor" }
level = { formula = "units", base_date = 2024-01-01, trading_fee = 0.01 }
eligibility = { require_tags = ["listed"], exclude_tags = ["pegged"] }
selection = { count = 2 }
weighting = { scheme = "equal" }
rebalance = { rule = "dates", dates = ["01-03"], effect_after = 0 }
"""

# Each asset has 1,000 coins. The basket starts as 0.5 AAA and 1 BBB, worth 100, 125 and then 100
# again on the 3rd, when CCC overtakes BBB. That day sells 30 of AAA and 20 of BBB and buys 50 of
# CCC: turnover 50%, a fee of 1, and 49.5 in each. With CCC up a fifth, the 4th is 108.90.
PRICES = {
    "AAA": (100, 150, 160, 160),
    "BBB": (50, 50, 20, 20),
    "CCC": (10, 10, 25, 30),
    "PEG": (900, 900, 900, 900),
}

# 15:00 in Vaduz is 14:00 UTC. On the 1st the medians are 100 and 110; the 2nd has no trade.
TRADES = """time,venue,base,quote,price,size
2024-01-01T14:01:00Z,kraken,BTC,USD,100,3
2024-01-01T14:02:00Z,gemini,BTC,USD,104,1
2024-01-01T14:57:00Z,kraken,BTC,USD,110,1
2024-01-01T14:58:00Z,kraken,BTC,USD,0,1
2024-01-03T14:30:00Z,gemini,BTC,USD,126,0.5
2024-01-03T16:00:00Z,gemini,BTC,USD,1,1
"""


def basket_run(folder, prices=PRICES, rulebook=RULEBOOK):
    (folder / "pair.toml").write_text(rulebook)
    rows = [
        f"2024-01-{day:02}T12:00:00Z,{asset},{price},1000\n"
        for asset, series in prices.items()
        for day, price in enumerate(series, 1)
        if price is not None
    ]
    files = {
        "market.csv": "time,asset,price,supply\n" + "".join(rows),
        "tags.csv": "asset,tag,from,until\nPEG,pegged,,\n",
    }
    return _run(folder, folder / "pair.toml", files)


def fixing_run(folder):
    return _run(folder, "BRP-USD", {"trades.csv": TRADES})


def _run(folder, index, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    dataset = read_dataset([folder / name for name in files], ReadOptions())
    return run_backtest(load_rulebook(index), dataset, Overrides())


def closes(values, first=date(2024, 1, 1), every=DAY):
    return [
        Level(
            "PAIR",
            midnight(first) + n * every,
            None if value is None else Decimal(value),
            Status.UNAVAILABLE if value is None else Status.OK,
            is_close=n * every % DAY == 0,
            sequence=n,
            rulebook_version=1,
        )
        for n, value in enumerate(values)
    ]


def text(html):
    bare = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.S)
    return " ".join(unescape(bare).split())


def section(html, name):
    return re.search(f'<section id="{name}">.*?</section>', html, re.S)[0]


def tables(html, name):
    """The body of each table in a section, as rows of text."""
    return [
        [
            [text(cell) for cell in re.findall("<td.*?</td>", row, re.S)]
            for row in body.split("<tr>")[1:]
        ]
        for body in re.findall("<tbody>(.*?)</tbody>", section(html, name), re.S)
    ]


def headlines(html):
    found = re.findall('<dt>([^<]*)</dt><dd>([^<]*)</dd><dd class="note">([^<]*)', html)
    return {name: (value, footnote) for name, value, footnote in found}
