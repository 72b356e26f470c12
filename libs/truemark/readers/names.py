"""Venues, symbols, tags and pairs, each in one form, so a stray character never makes a new one.

Each ValueError's text is worded to follow the value in a message.
"""

import re
import unicodedata

_SYMBOL = re.compile(r"[\w$]([\w$.+-]{0,38}[\w$+])?")
_LABEL = re.compile(r"\w([\w .-]{0,62}\w)?")

DOLLAR_COINS = {"USDT", "USDC", "BUSD", "TUSD", "FDUSD", "PYUSD", "GUSD", "RLUSD", "USDP", "DAI"}
_QUOTES = {
    *("USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "SEK", "PLN", "TRY", "BRL", "KRW", "SGD"),
    *("ZAR", "MXN", "BTC", "XBT", "ETH", "BNB"),
    *DOLLAR_COINS,
}
# Kraken's older names put X before a coin and Z before a currency: XXBTZUSD.
_PREFIXED = re.compile(r"X([A-Z]{3})Z(USD|EUR|GBP|JPY|CAD)")


def symbol(text: str) -> str:
    """An asset, a currency or a ticker."""
    name = unicodedata.normalize("NFKC", text).strip().upper()
    if not _SYMBOL.fullmatch(name):
        raise ValueError("is not a symbol; use letters and digits, as in BTC")
    return name


def label(text: str) -> str:
    """A venue or a tag."""
    name = unicodedata.normalize("NFKC", text).strip().lower()
    if not _LABEL.fullmatch(name):
        raise ValueError("is not a name; use letters, digits, '_' and '-'")
    return name


def split_pair(text: str) -> tuple[str, str]:
    """The base and the quote of a market's symbol, such as BTC-USD or XBTUSD."""
    text = unicodedata.normalize("NFKC", text).strip().upper()
    if match := _PREFIXED.fullmatch(text):
        return match[1], match[2]
    parts = re.split(r"[-/_:]", text)
    if len(parts) == 2:
        return symbol(parts[0]), symbol(parts[1])
    splits = sorted(
        (text.removesuffix(quote), quote)
        for quote in _QUOTES
        if len(parts) == 1 and text.endswith(quote) and text != quote
    )
    # DOTUSD is not DO in TUSD, nor USDTUSD dollars in TUSD.
    likely = [split for split in splits if len(split[0]) >= 3 and split[0] != "USD"] or splits[-1:]
    if len(likely) != 1:
        readings = " or ".join("-".join(split) for split in likely)
        problem = f"may be {readings}" if likely else "is not a known pair"
        raise ValueError(f"{problem}; write it with a hyphen, as in BTC-USD")
    return symbol(likely[0][0]), likely[0][1]
