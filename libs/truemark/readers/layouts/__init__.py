"""Every layout that is recognised. The first that fits a header is the file's."""

from truemark.readers.layouts import decisions, fx, market, trades

# Truemark's own, which messages ask for.
OWN_LAYOUTS = (decisions.EVENTS, decisions.TAGS, trades.TRADES, trades.QUOTES, fx.FX, market.MARKET)
LAYOUTS = (
    trades.TARDIS_TRADES,
    trades.TARDIS_QUOTES,
    trades.BINANCE,
    market.COINGECKO,
    *market.COIN_METRICS,
    market.COINMARKETCAP,
    *OWN_LAYOUTS,
    market.CANDLES,
    fx.ECB,
    trades.HEADERLESS,
)
