"""The check values, through all six services, and the same rows from a backtest."""

import pytest

from tests.support.shared import real_data
from tests.support.stack import running, truemark

pytestmark = pytest.mark.long


def backtested(index, folder, *options):
    truemark("backtest", index, "--out", folder / index, *options)
    return (folder / index / "levels.csv").read_text()


def test_the_lcx_fixings_of_january_2018(tmp_path):
    data, indices = real_data("trades-2018-01"), ("--index", "BRP-USD", "--index", "BRP-EUR")
    replay = ("--replay", data, "--venues", "all", *indices)
    with running(tmp_path / "home", *replay, until="replay complete") as stack:
        usd, eur = stack.levels("BRP-USD"), stack.levels("BRP-EUR")
        # The data's own description counts 76 rows without a positive size.
        assert stack.metric("pricing", "truemark_omitted_rows_total", cause="not_positive") == 76
    assert "2018-01-15T15:00:00Z,BRP-USD,14200.45,ok\n" in usd
    assert "2018-01-17T15:00:00Z,BRP-USD,10679.70,ok\n" in usd
    assert "2018-01-17T15:00:00Z,BRP-EUR,7997.20,ok\n" in eur
    assert usd == backtested("BRP-USD", tmp_path, "--data", data, "--venues", "all")
    assert eur == backtested("BRP-EUR", tmp_path, "--data", data, "--venues", "all")


def test_hodl5_over_nine_months(tmp_path):
    data = real_data("daily")
    options = ("--prices", "vendor", "--start", "2018-09-28", "--end", "2019-06-28")
    replay = ("--replay", data, "--index", "HODL5", *options)
    with running(tmp_path / "home", *replay, until="replay complete") as stack:
        published = stack.levels("HODL5")
    assert "2018-10-31T16:00:00Z,HODL5,87.87,ok\n" in published
    assert published.endswith("2019-06-28T15:00:00Z,HODL5,126.96,ok\n")
    assert published == backtested("HODL5", tmp_path, "--data", data, *options)
