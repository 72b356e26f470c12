import csv
import gzip
from datetime import datetime
from decimal import Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.shared import real_data
from truemark.assets import builtin_assets
from truemark.engine.inputs import Emission, Era
from truemark.engine.selection.emission import issued_by, supply_in_2050

SECOND = 10**9
YEAR_2050 = 2_524_608_000 * SECOND
SCHEDULES = {asset.id: asset.emission for asset in builtin_assets().assets if asset.emission}
ONE_A_MINUTE = Emission([Era(0, Decimal(1))], 60, 100, YEAR_2050 - 600 * SECOND)


@pytest.fixture(scope="module")
def daily_supply():
    with gzip.open(real_data("daily") / "market.csv.gz", "rt") as file:
        return {
            (row["asset"], row["time"][:10]): Decimal(row["supply"])
            for row in csv.DictReader(file)
            if row["asset"] in SCHEDULES and row["supply"]
        }


@pytest.mark.parametrize(
    ("asset", "height", "issued"),
    [
        ("BTC", -1, "0"),
        ("BTC", 0, "50"),
        ("BTC", 209_999, "10500000"),
        ("BTC", 210_000, "10500025"),
        ("BTC", 419_999, "15750000"),
        ("BTC", 629_999, "18375000"),
        ("BTC", 840_000, "19687503.125"),
        ("BTC", 6_929_998, "20999999.97689999"),
        ("BTC", 6_929_999, "20999999.9769"),
        ("BTC", 10**9, "20999999.9769"),
        ("BCH", 10**9, "20999999.9769"),
        ("LTC", 2_519_999, "73500000"),
        ("LTC", 10**9, "83999999.9076"),
        ("DOGE", 0, "88"),
        # 88 + 99,999 × 500,000 + 100,000 × (250,000 + 125,000 + 62,500 + 31,250 + 15,625)
        ("DOGE", 599_999, "98437000088"),
        ("DOGE", 600_001, "98437020088"),
    ],
)
def test_known_issuance(asset, height, issued):
    assert issued_by(SCHEDULES[asset], height) == Decimal(issued)


@given(st.integers(0, 35), st.integers(-1, 1))
def test_a_block_pays_the_protocols_subsidy_around_each_halving(halving, offset):
    height = max(0, halving * 210_000 + offset)
    paid = issued_by(SCHEDULES["BTC"], height) - issued_by(SCHEDULES["BTC"], height - 1)
    assert paid * 10**8 == 5_000_000_000 >> height // 210_000


def test_the_callers_precision_changes_nothing():
    with localcontext(prec=3):
        assert issued_by(SCHEDULES["BTC"], 10**9) == Decimal("20999999.9769")


def test_2050_is_projected_from_the_anchor():
    assert supply_in_2050(ONE_A_MINUTE) == 111
    assert supply_in_2050(ONE_A_MINUTE, None, YEAR_2050) == 111


@pytest.mark.parametrize(("seconds_left", "supply"), [(120, 10), (119, 9), (0, 8), (-60, 7)])
def test_2050_is_projected_in_whole_blocks_from_an_observed_height(seconds_left, supply):
    assert supply_in_2050(ONE_A_MINUTE, 7, YEAR_2050 - seconds_left * SECOND) == supply


def test_bitcoin_in_2050():
    height = 840_000 + (2_524_608_000 - 1_713_571_767) // 600
    satoshis = sum(5_000_000_000 >> block // 210_000 for block in range(height + 1))
    assert supply_in_2050(SCHEDULES["BTC"]) * 10**8 == satoshis


# Each date is the midnight nearest to the block. The vendor's supply is market cap / price,
# which is itself off by up to about 0.3% on a day.
@pytest.mark.parametrize(
    ("asset", "height", "day"),
    [
        ("BTC", 420_000, "2016-07-10"),
        ("BTC", 630_000, "2020-05-12"),
        ("BTC", 840_000, "2024-04-20"),
        ("BCH", 630_000, "2020-04-09"),
        ("BCH", 840_000, "2024-04-04"),
        ("LTC", 840_000, "2015-08-26"),
        ("LTC", 1_680_000, "2019-08-05"),
        ("LTC", 2_520_000, "2023-08-03"),
        ("DOGE", 600_000, "2015-02-26"),
        ("DOGE", 5_050_000, "2024-01-16"),
    ],
)
def test_issuance_is_within_30_basis_points_of_the_vendors_supply(daily_supply, asset, height, day):
    assert abs(issued_by(SCHEDULES[asset], height) / daily_supply[asset, day] - 1) < 0.003


# Dogecoin's blocks take about 64 seconds, not the protocol's 60. The date is before
# December 2025, when the vendor's DOGE supply leaps by a tenth, which no blocks explain.
@pytest.mark.parametrize(
    ("asset", "tolerance"), [("BTC", 0.002), ("BCH", 0.002), ("LTC", 0.002), ("DOGE", 0.007)]
)
def test_a_projection_from_the_anchor_matches_the_vendors_supply(daily_supply, asset, tolerance):
    emission = SCHEDULES[asset]
    then = int(datetime.fromisoformat("2025-11-01T00:00Z").timestamp())
    blocks = (then - emission.anchor_time // SECOND) // emission.block_seconds
    projected = issued_by(emission, emission.anchor_height + blocks)
    assert abs(projected / daily_supply[asset, "2025-11-01"] - 1) < tolerance
