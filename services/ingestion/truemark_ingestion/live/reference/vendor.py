"""A market data vendor: poll the latest values of all assets, and fetch each one's history."""

import asyncio
import logging
from abc import abstractmethod
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from truemark.assets import builtin_assets, venue_symbol
from truemark.engine.decimals import exact, is_input_number, rounded
from truemark.engine.inputs import Field, Observations
from truemark.engine.instants import DAY, EARLIEST, HOUR, ceil_to, floor_to, rfc3339
from truemark.errors import InputError
from truemark_ingestion.live.reference.drop_folder import StatedSupplies
from truemark_ingestion.live.reference.polling import (
    Clock,
    PolledSource,
    ReplyError,
    SourceEndpoint,
)
from truemark_ingestion.live.source import Health, SourceState

_STALE_AFTER = HOUR
_SUPPLY_PLACES = 8

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    """What a vendor says of one asset at one time."""

    time: int
    raw: bytes
    price: Decimal | None = None
    volume: Decimal | None = None
    supply: Decimal | None = None
    max_supply: Decimal | None = None


@dataclass(frozen=True)
class VendorDemand:
    """What is wanted of a vendor. `assets` are in order of importance."""

    assets: Sequence[str]
    fields: frozenset[Field]
    history_since: Mapping[str, int]
    stated: StatedSupplies


class NoHistoryError(Exception):
    """The vendor will not give an asset's history, however often it is asked."""

    def __init__(self, message: str, *, of_any_asset: bool = False) -> None:
        super().__init__(message)
        self.of_any_asset = of_any_asset


class MarketDataVendor(PolledSource):
    """The base of the market data vendors.

    A subclass says how to ask its vendor for the latest values, and for one asset's history.
    """

    def __init__(
        self, endpoint: SourceEndpoint, headers: Mapping[str, str], demand: VendorDemand, now: Clock
    ) -> None:
        super().__init__(now, [endpoint.key])
        self._http = self._http_client(endpoint, headers)
        self._interval = endpoint.interval
        self._demand = demand
        self._scheduled = {asset.id for asset in builtin_assets().assets if asset.emission}
        self._latest_times: dict[str, int] = {}
        self._stale_after = _STALE_AFTER + int(endpoint.interval * 1e9)
        self._first_poll = asyncio.Event()
        self._no_history: dict[str, str] = {}
        self.complete_until = EARLIEST
        # From when each asset's history is wanted, those that lack the most first.
        # It is daily, so there is none to fetch until a midnight has passed.
        self._pending = {
            asset: since
            for asset, since in sorted(demand.history_since.items(), key=lambda item: item[1])
            if ceil_to(since, DAY) <= now()
        }
        if not self._pending:
            self.history_loaded.set()

    @abstractmethod
    def _latest(self) -> AsyncIterator[tuple[str, Reading]]:
        """A reading for each asset that the vendor prices."""

    @abstractmethod
    async def _history(self, asset: str, since: int) -> list[Reading]:
        """Daily readings, which may start before `since`."""

    async def _run(self) -> None:
        async with self._http, asyncio.TaskGroup() as jobs:
            jobs.create_task(self._repeat("latest", self._poll, self._interval))
            # Maximum supplies come only with the latest values, and a launch needs them too.
            await self._first_poll.wait()
            await self._repeat("history", self._load_history, self._interval)

    async def _poll(self) -> None:
        answered = False
        async for asset, reading in self._latest():
            if self._is_sound(asset, reading):
                answered = True
                if reading.time > self._latest_times.get(asset, -1):
                    self._record(asset, [reading])
                    self._queue_missed_midnights(asset, reading.time)
                    self._latest_times[asset] = reading.time
                    self._saw(reading.time)
        if not answered:
            raise ReplyError("the reply prices none of the assets")
        self._first_poll.set()
        complete_until = None if self._pending else self._last_event
        await self._sink.logged()
        self.complete_until = complete_until or self.complete_until

    def _queue_missed_midnights(self, asset: str, time: int) -> None:
        """Fetch history again if the asset had no fresh reading before the last midnight.

        A day's sample is its last reading. Without this, the day would have an earlier day's
        value, or none.
        """
        before = self._latest_times.get(asset, self._demand.history_since[asset])
        if floor_to(time, DAY) - before > self._stale_after:
            self._pending.setdefault(asset, before)

    async def _load_history(self) -> None:
        while self._pending:
            asset, since = next(iter(self._pending.items()))
            try:
                readings = await self._history(asset, since)
            except NoHistoryError as error:
                self._give_up(list(self._pending) if error.of_any_asset else [asset], error)
            except Exception:
                # One asset's trouble must not hold up those behind it.
                self._pending[asset] = self._pending.pop(asset)
                raise
            else:
                wanted = (reading for reading in readings if reading.time >= since)
                self._record(asset, [r for r in wanted if self._is_sound(asset, r)])
                self._no_history.pop(asset, None)
                del self._pending[asset]
            self._failures.pop("history", None)
        self.history_loaded.set()

    def _give_up(self, assets: Sequence[str], error: NoHistoryError) -> None:
        cause = self._redactor.text(str(error))
        log.warning("%s: no history for %s: %s", self.name, ", ".join(assets), cause)
        for asset in assets:
            self._no_history[asset] = cause
            del self._pending[asset]

    def _record(self, asset: str, readings: Iterable[Reading]) -> None:
        series: dict[Field, dict[int, Decimal]] = {}
        for reading in sorted(readings, key=lambda reading: reading.time):
            for field, value in self._values(asset, reading).items():
                if value is not None and field in self._demand.fields:
                    series.setdefault(field, {})[reading.time] = value
        for field, values in series.items():
            self._sink.record(Observations(asset, field, list(values), list(values.values())))

    def _values(self, asset: str, reading: Reading) -> dict[Field, Decimal | None]:
        # Vendors write a supply of zero where they do not know it.
        values = {
            Field.PRICE: reading.price,
            Field.VOLUME_24H: reading.volume,
            Field.VENDOR_SUPPLY: reading.supply or None,
        }
        if reading.max_supply and asset not in self._scheduled:
            values[Field.SUPPLY_2050] = self._demand.stated.get(asset, reading.max_supply)
        return values

    def _condition(self) -> tuple[SourceState, str]:
        assets = len(self._demand.assets)
        if self._pending:
            loaded = assets - len(self._pending)
            return SourceState.BACKFILLING, f"history {loaded} of {assets} assets"
        if self._last_event is not None and self._is_stale(self._last_event):
            return SourceState.STALE, f"nothing newer than {rfc3339(self._last_event)}"
        refused = f"; no history for {len(self._no_history)}" if self._no_history else ""
        return SourceState.HEALTHY, f"{len(self._latest_times)} of {assets} assets priced{refused}"

    def _subjects(self) -> Iterator[Health]:
        for asset in self._demand.assets if self._first_poll.is_set() else ():
            time = self._latest_times.get(asset)
            if time is None:
                yield Health(asset, SourceState.UNLISTED, f"{self.name} gives no usable price")
            elif self._is_stale(time):
                yield Health(asset, SourceState.STALE, f"last priced at {rfc3339(time)}", time)
            elif asset in self._no_history:
                yield Health(
                    asset, SourceState.HEALTHY, f"no history: {self._no_history[asset]}", time
                )

    def _is_stale(self, time: int) -> bool:
        return self._now() - time > self._stale_after

    def _is_sound(self, asset: str, reading: Reading) -> bool:
        amounts = (reading.volume, reading.supply, reading.max_supply)
        return self._admits(asset, reading.raw, reading.time, reading.price, amounts)


@exact
def implied_supply(market_cap: Decimal | None, price: Decimal | None) -> Decimal | None:
    """Market cap / price. A market cap that is no number is passed on, to be set aside."""
    if market_cap is None or price is None or not is_input_number(price) or price <= 0:
        return None
    if not is_input_number(market_cap):
        return market_cap
    return rounded(market_cap / price, _SUPPLY_PLACES)


def assets_by_symbol(assets: Iterable[str], vendor: str) -> dict[str, str]:
    """Leaves out what the vendor cannot be asked for: one odd symbol fails a whole request."""
    found = {}
    for asset in assets:
        try:
            symbol = venue_symbol(asset, vendor)
        except InputError:
            continue
        if symbol.isalnum():
            found[symbol] = asset
    return found
