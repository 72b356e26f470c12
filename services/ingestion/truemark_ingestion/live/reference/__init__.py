"""Reference data: market data vendors, FX rates, a file drop and a Bitcoin node."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated

from msgspec import Struct

from truemark.engine.inputs import Field
from truemark.errors import InputError
from truemark.settings import from_environment, is_set, one_of
from truemark_ingestion.live.reference import bitcoin_core
from truemark_ingestion.live.reference.bitcoin_core import BitcoinCore
from truemark_ingestion.live.reference.cccagg import Cccagg
from truemark_ingestion.live.reference.coingecko import CoinGecko
from truemark_ingestion.live.reference.coinmarketcap import CoinMarketCap
from truemark_ingestion.live.reference.drop_folder import DropSettings, FileDrop, StatedSupplies
from truemark_ingestion.live.reference.ecb import Ecb
from truemark_ingestion.live.reference.polling import Clock, PolledSource
from truemark_ingestion.live.reference.vendor import VendorDemand

_VENDORS: dict[str, Callable[[Mapping[str, str], VendorDemand, Clock], PolledSource]] = {
    CoinGecko.name: CoinGecko,
    CoinMarketCap.name: CoinMarketCap,
    Cccagg.name: Cccagg,
}


class ReferenceSettings(Struct, frozen=True, kw_only=True):
    """Which reference sources run. Each of them reads its own further settings."""

    market_vendor: Annotated[str, one_of(CoinGecko.name, CoinMarketCap.name)] = CoinGecko.name
    # The market vendor, which is the default, or CCCAGG.
    price_vendor: Annotated[str, str.lower] = ""
    drop_dir: str | None = None


def reference_sources(
    assets: Sequence[str],
    currencies: Sequence[str],
    *,
    history_since: int,
    environ: Mapping[str, str],
    now: Clock = time.time_ns,
    logged_until: Mapping[str, int] | None = None,
) -> list[PolledSource]:
    """The sources that the environment asks for. `assets` are in order of importance.

    `logged_until` says, of the assets whose history the log has already, how far that goes.
    """
    settings = from_environment(ReferenceSettings, environ)
    assets = list(dict.fromkeys(assets))
    since = dict.fromkeys(assets, history_since)
    since |= {asset: time + 1 for asset, time in (logged_until or {}).items() if asset in since}
    folder = _drop_folder(settings)
    stated = StatedSupplies(folder)
    sources: list[PolledSource] = []
    suppliers: dict[tuple[str, Field], str] = {}
    for vendor, fields in _fields_by_vendor(settings).items():
        source = _VENDORS[vendor](environ, VendorDemand(assets, fields, since, stated), now)
        sources += [source] if assets else []
        suppliers |= dict.fromkeys(product(assets, fields - {Field.SUPPLY_2050}), vendor)
    if foreign := {currency.upper() for currency in currencies} - {"USD"}:
        sources.append(Ecb(environ, foreign, history_since, now))
    if is_set(environ, "bitcoin_url"):
        sources.append(BitcoinCore(environ, now))
        for field in (Field.UTXO_SUPPLY, Field.BLOCK_HEIGHT):
            suppliers[bitcoin_core.ASSET, field] = "the Bitcoin node"
    if folder:
        interval = from_environment(DropSettings, environ).drop_interval
        sources.append(FileDrop(folder, interval, suppliers, stated, now))
    return sources


def _fields_by_vendor(settings: ReferenceSettings) -> dict[str, frozenset[Field]]:
    """Market data has no vendor column, so each field has one vendor."""
    market, price = settings.market_vendor, settings.price_vendor or settings.market_vendor
    if price not in (market, Cccagg.name):
        raise InputError(f"TRUEMARK_PRICE_VENDOR must be {market} or {Cccagg.name}")
    fields = {market: frozenset({Field.VOLUME_24H, Field.VENDOR_SUPPLY, Field.SUPPLY_2050})}
    fields[price] = fields.get(price, frozenset()) | {Field.PRICE}
    return fields


def _drop_folder(settings: ReferenceSettings) -> Path | None:
    if not settings.drop_dir:
        return None
    folder = Path(settings.drop_dir)
    if not (os.access(folder, os.R_OK | os.W_OK | os.X_OK) and folder.is_dir()):
        raise InputError(f"TRUEMARK_DROP_DIR: {folder} is not a folder that can be written to")
    return folder
