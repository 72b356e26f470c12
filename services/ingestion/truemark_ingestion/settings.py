"""Where ingestion's data comes from, and which indices it launches."""

from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.rulebooks import builtin_tickers, load_rulebook


class IngestionSettings(Struct, frozen=True, kw_only=True):
    source: Literal["simulator", "replay", "live"] = "simulator"
    # Built-in tickers or rulebook files. Default: all the built-in ones.
    indices: list[str] = []
    prices: Literal["vendor"] | None = None
    venues: str | None = None
    # For a replay.
    replay: list[str] = []
    start: date | None = None
    end: date | None = None
    ticks: bool = False
    # A pause after each clock entry, to watch a replay or to try faults on it.
    replay_pause_seconds: Annotated[float, Meta(ge=0, le=3600)] = 0
    read_options: dict[str, Any] = {}
    # For the simulator.
    seed: int = 1
    # For live data.
    waive: list[str] = []
    assets: list[str] = []
    extra_assets: list[str] = []
    extra_venues: list[str] = []
    warm_up_seconds: Annotated[int, Meta(ge=0, le=86_400)] = 120
    buffer_rows: Annotated[int, Meta(ge=1)] = 1_000_000
    import_token: str | None = None

    def rulebooks(self) -> list[Rulebook]:
        """In order of ticker."""
        found: dict[str, Rulebook] = {}
        for index in self.indices or builtin_tickers():
            rulebook = load_rulebook(index)
            if found.setdefault(rulebook.ticker, rulebook) != rulebook:
                raise InputError(
                    f"{index}: two rulebooks have the ticker {rulebook.ticker}; rename one"
                )
        return [found[ticker] for ticker in sorted(found)]
