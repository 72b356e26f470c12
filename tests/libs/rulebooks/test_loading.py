from datetime import date
from decimal import Decimal
from itertools import product

import pytest

from truemark import InputError
from truemark.engine.instants import DAY, midnight
from truemark.engine.rulebook import from_json, to_json
from truemark.rulebooks import Overrides, amended, builtin_tickers, load_rulebook
from truemark.rulebooks.overrides import venue_list

CURRENCIES = {"U": "USD", "E": "EUR", "S": "SEK"}
TAKEOVER = (
    'extends = "BESTKRYP"\n[takeover]\nas_of = 2024-01-02T13:00:00Z\nunits = { BTC = 1, ETH = 2 }\n'
)


def test_the_nineteen_built_in_indices_load_and_survive_the_log():
    assert len(builtin_tickers()) == 19
    for ticker in builtin_tickers():
        rulebook = load_rulebook(ticker.lower())
        assert rulebook.ticker == ticker
        assert from_json(to_json(rulebook)) == rulebook


@pytest.mark.parametrize(("count", "scheme", "currency"), list(product((5, 10), "ME", "UES")))
def test_a_blockchainx_ticker_spells_its_rules(count, scheme, currency):
    rulebook = load_rulebook(f"BL{count}{scheme}-{currency}")
    selection = rulebook.selection
    assert (selection.count, selection.top, selection.incumbents_to) == (
        count,
        count - 2,
        count + 2,
    )
    assert type(rulebook.weighting).__name__ == {"M": "Capitalisation", "E": "Equal"}[scheme]
    assert rulebook.currency == CURRENCIES[currency]


@pytest.mark.parametrize(("letter", "asset"), [("B", "BTC"), ("E", "ETH")])
@pytest.mark.parametrize("currency", ["USD", "EUR"])
def test_an_lcx_price_reads_its_own_pair_on_the_venues_that_are_open(letter, asset, currency):
    rulebook = load_rulebook(f"{letter}RP-{currency}")
    assert (rulebook.level.asset, rulebook.price.quote) == (asset, currency)
    assert rulebook.currency == currency
    lasting = {"bitfinex", "coinbase", "kraken"} | ({"gemini"} if currency == "USD" else set())
    closed = {"liquid"} | ({"bittrex"} if currency == "USD" else set())
    assert rulebook.price.roster(midnight(date(2022, 11, 20))) == lasting | closed
    assert rulebook.price.roster(midnight(date(2023, 12, 5))) == lasting


def test_tables_merge_by_key_and_lists_are_replaced(load):
    rulebook = load('extends = "HODL5"\nweighting.cap = 0.3\neligibility.exclude_tags = ["x"]')
    assert (rulebook.weighting.cap, rulebook.weighting.floor) == (Decimal("0.3"), Decimal("0.03"))
    assert rulebook.eligibility.exclude_tags == ("x",)
    assert rulebook.eligibility.require_tags == ("six_accepted",)


def test_a_new_bound_replaces_the_inherited_one_and_keeps_its_period(load):
    limit = load('extends = "HODL5"\neligibility.market_cap.above = 5').eligibility.market_cap
    assert (limit.days, limit.above, limit.at_least) == (30, 5, None)


def test_a_table_of_another_kind_inherits_nothing(load):
    price = load('extends = "LYCI"\n[price]\nmethod = "vwap-median"\nvenues = "all"').price
    assert (str(price.every), price.outlier_guard) == ("20s", None)


def test_unset_drops_a_key_or_a_table(load):
    rulebook = load('extends = "HODL5"\nunset = ["weighting.cap", "rebalance"]')
    assert (rulebook.weighting.cap, rulebook.rebalance) == (None, None)
    assert load_rulebook("HODL5").weighting.cap == Decimal("0.5")


def test_a_parent_is_found_beside_its_child(load, tmp_path):
    (tmp_path / "family").mkdir()
    (tmp_path / "family" / "a.toml").write_text('extends = "b.toml"\nversion = 2')
    (tmp_path / "family" / "b.toml").write_text('extends = "LYCI"\nversion = 3\ncurrency = "CHF"')
    rulebook = load('extends = "family/a.toml"')
    assert (rulebook.version, rulebook.currency, rulebook.selection.count) == (2, "CHF", 25)


def test_a_takeover_is_replaced_whole(load, tmp_path):
    (tmp_path / "old.toml").write_text(TAKEOVER)
    text = 'extends = "old.toml"\n[takeover]\nas_of = 2024-02-01T13:00:00Z\nunits = { SOL = 3 }'
    assert load(text).takeover.units == {"SOL": 3}


def test_a_number_never_passes_through_a_float(load):
    fee = "0.012345678901234567890123"
    assert load(f'extends = "LYCI"\nlevel.yearly_fee = {fee}').level.yearly_fee == Decimal(fee)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_as_windows_and_old_macs_save_it(load, encoding, ending):
    assert load(f'extends = "LYCI"{ending}name = "Börse"{ending}', encoding).name == "Börse"


def test_a_start_replaces_a_takeover(load):
    rulebook = amended(load(TAKEOVER), Overrides(start=date(2024, 3, 1)))
    assert (rulebook.level.base_date, rulebook.takeover) == (date(2024, 3, 1), None)


def test_options_that_do_not_fit_the_rulebook(load):
    rulebook = load('extends = "BRP-USD"\nprice.min_venues = 2')
    with pytest.raises(InputError, match=r"min_venues exceeds the venues listed$"):
        amended(rulebook, Overrides(venues=("kraken",)))


def test_venue_lists_as_people_type_them():
    assert venue_list(" Kraken, gemini,kraken,") == ("gemini", "kraken")
    assert venue_list(["ALL"]) == "all"
    for text in ("", "all,kraken", "kraken gemini"):
        with pytest.raises(InputError, match="such as kraken,coinbase"):
            venue_list(text)


def test_a_venues_share_needs_the_vendors_volume_for_its_whole_period(tmp_path):
    longer = "[eligibility]\nlargest_venue_share = { days = 90, at_most = 0.9 }"
    (tmp_path / "index.toml").write_text(f'extends = "BL5M-U"\n{longer}')
    assert load_rulebook(tmp_path / "index.toml").history_needed == 91 * DAY
