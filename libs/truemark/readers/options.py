"""What a user may say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Literal

from truemark.engine.instants import zone
from truemark.errors import InputError
from truemark.readers.names import DOLLAR_COINS

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """What input files do not say themselves.

    The options hold for every file of a run, so none of them overrides what a file states.

    Args:
        venue: The venue of trades and quotes whose file names none, such as "kraken".
        pair: The pair of a file that names none, such as "BTC-USD".
        asset: The asset of market data whose file names none, such as "BTC".
        date_order: Whether 03/04/2021 starts with the day ("dmy") or the month ("mdy").
        decimal_mark: "point" or "comma", for a file in which 1,234 could mean either.
        encoding: The encoding of text that is not Unicode, such as "cp1252".
        timezone: The IANA zone of times that have no offset. The default is UTC.
        as_usd: Quote currencies to take as USD, such as ("USDT",).
        allow_derivatives: Whether to use futures and swaps as if they were spot markets.

    Raises:
        InputError: The time zone or the encoding is unknown.
    """

    venue: str | None = None
    pair: str | None = None
    asset: str | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    timezone: str | None = None
    as_usd: tuple[str, ...] = ()
    allow_derivatives: bool = False

    @property
    def at_par(self) -> set[str]:
        """The currencies of `as_usd`, in upper case."""
        return {quote.strip().upper() for quote in self.as_usd} - {"USD"}

    def note_on(self, quote: str) -> str | None:
        """What the user should be told about a file with prices in this currency, if anything."""
        if quote in self.at_par:
            return f"{quote} prices are taken as USD"
        if quote in DOLLAR_COINS:
            return f"{quote} prices are not taken as USD; to do so, give --as-usd {quote}"
        return None

    def __post_init__(self) -> None:
        if self.timezone is not None:
            try:
                zone(self.timezone)
            except ValueError as error:
                raise InputError(f"--timezone: {error}") from None
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding: unknown encoding {self.encoding!r}; use a name such as cp1252"
                ) from None
