"""What a user may say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Literal

from truemark.engine.instants import zone
from truemark.errors import InputError

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """Options hold for every file of a run, so none overrides what a file states."""

    venue: str | None = None
    pair: str | None = None
    asset: str | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    timezone: str | None = None
    # Quote currencies, such as USDT, to take at par.
    as_usd: tuple[str, ...] = ()
    allow_derivatives: bool = False

    @property
    def at_par(self) -> set[str]:
        return {quote.strip().upper() for quote in self.as_usd} - {"USD"}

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
