"""A backtest reads only the rows that it needs, and says the same as the whole log does."""

from collections import Counter
from datetime import date, timedelta
from random import Random

import pytest

from tests.support.datasets import options, written
from tests.support.logs import Outcome, at
from truemark.backtesting.run import run_backtest
from truemark.engine import pipeline
from truemark.engine.instants import DAY
from truemark.replay.log import ORIGIN, ReplayLog
from truemark.replay.row_filter import history_needed, row_filter_for
from truemark.rulebooks import load_rulebook

START = at("2024-01-20 00:00")
FORK = ["time,event,asset,new_asset,ratio", "2024-02-10T00:00:00Z,fork,A0,A7,1"]


def files():
    """Supplies move every day and have gaps. Each asset has a supply before it has a price."""
    dice = Random(1)
    market, fx = ["time,asset,price,supply,free_float,supply_2050,volume_24h"], []
    for n in range(110):
        day = date(2023, 12, 1) + timedelta(n)
        for asset in range(min(n // 6 + 1, 8)):
            price = dice.randint(50, 90) * (1 + asset) if n > 6 * asset + 2 else ""
            supplies = (dice.choice(["", dice.randint(10**7, 10**8)]) for _ in range(3))
            market.append(",".join(map(str, (day, f"A{asset}", price, *supplies, 10**9))))
        fx += (f"{day},EUR,{quote},{dice.randint(1, 12)}" for quote in ("USD", "SEK", "JPY"))
    return {"market": market, "fx": ["time,base,quote,rate", *fx]}


def values_in(log):
    """Their number: by field from the start on, and by quote currency."""
    counts = Counter()
    for entry in log.entries(ORIGIN):
        for rows in getattr(entry.body, "series", ()):
            counts.update(rows.field if time > START else "before" for time in rows.times)
        for pair in getattr(entry.body, "pairs", ()):
            counts[pair.quote] += len(pair.times)
    return counts


@pytest.mark.parametrize(
    ("parent", "changes", "events", "has_all_supplies"),
    [
        ("BL5M-U", "", [], False),
        ("BL5E-S", '[eligibility]\nage = { at_least = "20d" }', [], False),
        ("BESTKRYP", "", [], False),
        ("BL5M-U", "", FORK, True),
        ("BL5M-U", "[guards]\nsupply_jump = 2", [], True),
        ("HODL5", 'unset = ["eligibility.age"]', [], True),
        ("LYCI", "", [], True),
    ],
)
def test_the_rows_left_out_change_nothing(tmp_path, parent, changes, events, has_all_supplies):
    (tmp_path / "index.toml").write_text(f'extends = "{parent}"\n{changes}')
    tables = files() | {"tags": ["asset,tag,from,until"]} | ({"events": events} if events else {})
    dataset, rulebook = written(tmp_path, **tables), load_rulebook(tmp_path / "index.toml")
    run = run_backtest(rulebook, dataset, options("2024-01-20", prices="vendor"))
    whole = Outcome(pipeline.run(ReplayLog(dataset, [run.rulebook]).entries(ORIGIN)))
    assert (run.levels, run.compositions) == (whole.levels, whole.compositions)
    assert (run.reviews, run.notices) == (whole.reviews, whole.notices)
    row_filter = row_filter_for(run.rulebook, has_events=bool(events))
    log = ReplayLog(dataset, [run.rulebook], row_filter=row_filter)
    kept, everything = (values_in(each) for each in (log, ReplayLog(dataset, [run.rulebook])))
    assert (kept["supply"] == everything["supply"]) == has_all_supplies
    assert kept["price"] == everything["price"]
    assert (kept["before"] < everything["before"]) == (rulebook.weight_inputs.closes == 1)
    rates = {"USD", "SEK", "JPY"} & kept.keys()
    assert rates == ({"USD", "SEK"} if parent == "BL5E-S" else set())


def test_a_venues_share_needs_the_vendors_volume_for_its_whole_period(tmp_path):
    longer = "[eligibility]\nlargest_venue_share = { days = 90, at_most = 0.9 }"
    (tmp_path / "index.toml").write_text(f'extends = "BL5M-U"\n{longer}')
    assert history_needed(load_rulebook(tmp_path / "index.toml")) == 91 * DAY
