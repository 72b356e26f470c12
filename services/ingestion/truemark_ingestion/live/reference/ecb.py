"""The European Central Bank's euro reference rates, from its XML files."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal, InvalidOperation
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from truemark.engine.inputs import ECB_ZONE, FxSource, Rates, ecb_applies_from
from truemark.engine.instants import DAY, HOUR, local_date, rfc3339
from truemark_ingestion.live.reference.polling import (
    CLOCK_SKEW,
    Clock,
    PolledSource,
    ReplyError,
    SourceEndpoint,
)
from truemark_ingestion.live.source import Health, Reason, SourceState

_DEFAULT = SourceEndpoint("https://www.ecb.europa.eu/stats/eurofxref", interval=120, rate=10)

# From the Thursday before Easter to the Tuesday after it is five days.
_LONGEST_GAP = 6 * DAY


class Ecb(PolledSource):
    name = "ecb"

    def __init__(
        self, environ: Mapping[str, str], currencies: Iterable[str], history_since: int, now: Clock
    ) -> None:
        super().__init__(now)
        self._endpoint = _DEFAULT.configured(self.name, environ)
        self._http = self._http_client(self._endpoint, headers={})
        # Prices are in USD, so every conversion goes through EUR/USD.
        self._currencies = sorted({"USD", *currencies} - {"EUR"})
        self._history_since = history_since
        self._polled_at: int | None = None
        self._latest_times: dict[str, int] = {}

    async def _run(self) -> None:
        async with self._http:
            await self._repeat("rates", self._poll, self._endpoint.interval)

    async def _poll(self) -> None:
        now = self._now()
        # The rate in force at the start of the history was set before it.
        since = (self._polled_at or self._history_since) - _LONGEST_GAP
        if self._polled_at and now - self._polled_at < 12 * HOUR:
            file = "eurofxref-daily.xml"
        else:
            file = "eurofxref-hist-90d.xml" if now - since < 89 * DAY else "eurofxref-hist.xml"
        raw = await self._http.get(file)
        try:
            # The whole history is several megabytes.
            days = await asyncio.to_thread(_days, raw)
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise self._unreadable(file, error, raw) from None
        rates: dict[str, dict[int, Decimal]] = {currency: {} for currency in self._currencies}
        for day in days:
            for currency, start, rate in self._rates(day, since):
                rates[currency][start] = rate
        for currency, series in rates.items():
            self._record(currency, series)
        if "USD" not in self._latest_times:
            raise ReplyError(f"{file} has no recent USD rate")
        self._polled_at = now
        self.history_loaded.set()

    def _rates(self, day: Element, since: int) -> Iterator[tuple[str, int, Decimal]]:
        try:
            dated = date.fromisoformat(day.attrib["time"])
        except ValueError:
            self._set_aside(Reason.MALFORMED, "a day has no valid date", ElementTree.tostring(day))
            return
        start, now = ecb_applies_from(dated), self._now()
        # Today's rates may be out before they apply. A later poll takes them.
        early = start > now + CLOCK_SKEW and dated == local_date(now, ECB_ZONE)
        for cell in () if early or start < since else day:
            if (currency := cell.get("currency", "")) not in self._currencies:
                continue
            subject, raw = f"EUR/{currency} of {dated}", ElementTree.tostring(cell)
            try:
                rate = Decimal(cell.get("rate", ""))
            except InvalidOperation:
                self._set_aside(Reason.MALFORMED, f"{subject}: the rate is not a number", raw)
                continue
            if self._admits(subject, raw, start, positive=rate):
                yield currency, start, rate

    def _record(self, currency: str, series: dict[int, Decimal]) -> None:
        times = sorted(start for start in series if start > self._latest_times.get(currency, -1))
        if times:
            rates = [series[time] for time in times]
            self._sink.record(Rates("EUR", currency, FxSource.ECB, times, rates))
            self._latest_times[currency] = times[-1]
            self._saw(times[-1])

    def _condition(self) -> tuple[SourceState, str]:
        if self._last_event is None:
            return SourceState.CONNECTING, ""
        stale = self._now() - self._last_event > _LONGEST_GAP
        state = SourceState.STALE if stale else SourceState.HEALTHY
        return state, f"rates from {rfc3339(self._last_event)}"

    def _subjects(self) -> Iterator[Health]:
        for currency in self._currencies if self._has_polled else ():
            start = self._latest_times.get(currency)
            if start is None:
                yield Health(f"EUR/{currency}", SourceState.UNLISTED, "the ECB gives no such rate")
            elif start != self._last_event:
                yield Health(
                    f"EUR/{currency}", SourceState.STALE, "missing from the latest rates", start
                )


def _days(raw: bytes) -> list[Element]:
    days = ElementTree.fromstring(raw).findall(".//{*}Cube[@time]")
    if not days:
        raise ValueError("it has no rates")
    return days
