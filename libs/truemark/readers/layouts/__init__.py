"""Every layout that is recognised. The first that fits a header is the file's."""

from truemark.readers.layouts import (
    binance,
    candles,
    contract,
    ecb,
    events,
    headerless,
    tags,
    tardis,
    vendors,
)

CONTRACT = (
    events.EVENTS,
    tags.TAGS,
    contract.TRADES,
    contract.QUOTES,
    contract.FX,
    contract.MARKET,
)
LAYOUTS = (
    tardis.TRADES,
    tardis.QUOTES,
    binance.BINANCE,
    vendors.COINGECKO,
    *vendors.COIN_METRICS,
    vendors.COINMARKETCAP,
    *CONTRACT,
    candles.CANDLES,
    ecb.ECB,
    headerless.HEADERLESS,
)
