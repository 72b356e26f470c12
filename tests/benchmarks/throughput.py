"""How many trades a second the services take, and at what cost."""

import asyncio
import time
from functools import partial
from statistics import median

from tests.benchmarks.load import Flood, built_in
from tests.benchmarks.rig import rig
from tests.benchmarks.rows import SECONDS, memory, row
from truemark.engine.instants import HOUR, SECOND
from truemark.runtime.bus import INPUT
from truemark.settings import SERVICES
from truemark_ingestion.driver import this_second

RATE = 100_000


def costs(before, after, trades):
    """Microseconds of CPU for each trade."""
    return {name: (after[name] - before[name]) / trades * 1e6 for name in after}


async def flood(stack, seconds):
    """So many seconds of 100,000 trades each, as fast as they are taken. Returns rate and costs."""
    load, start = Flood(stack.bus), this_second() - HOUR
    await load.begin(built_in(start + 2 * SECOND), start)
    began, cpu = time.monotonic(), stack.cpu_seconds()
    for second in range(start, start + seconds * SECOND, SECOND):
        await load.trade(second, second + SECOND, RATE)
        position = await load.clock(second + SECOND)
    for name in stack.processes.keys() & {"publication", "oversight"}:
        await stack.reach(position, name)
    trades = load.prints.count
    return trades / (time.monotonic() - began), costs(cpu, stack.cpu_seconds(), trades)


async def throughput():
    async with rig(services=()) as stack:
        bare, _ = await flood(stack, SECONDS // 3)
    async with rig(feed=(RATE * 102 // 100, "built_in")) as stack:
        await stack.reach(1)
        began, cpu, lags = time.monotonic(), stack.cpu_seconds(), []
        taken = partial(stack.metric, "ingestion", "truemark_received_rows_total", kind="trades")
        before = taken()
        while time.monotonic() < began + SECONDS:
            # Oversight is the last to see a clock entry's levels.
            lags.append(max(await asyncio.gather(*(stack.lag(name) for name in SERVICES[-2:]))))
        trades, seconds = taken() - before, time.monotonic() - began
        spent, peak = costs(cpu, stack.cpu_seconds(), trades), stack.megabytes("VmHWM")
        lost = stack.metric("ingestion", "truemark_rejected_total")
        lost += stack.metric("pricing", "truemark_omitted_rows_total")
        count, on_the_bus = taken(), (await stack.bus.state(INPUT)).bytes
        # It archives the rest as it stops.
        stack.processes["oversight"].popen.terminate()
        await asyncio.to_thread(stack.processes["oversight"].popen.wait)
        archived = sum(path.stat().st_size for path in stack.folder.glob("archive/**/*.parquet"))
    third = max(len(lags) // 3, 1)
    early, late = median(lags[:third]), median(lags[-third:])
    row(
        f"trades through the six services, 19 indices, for {SECONDS} s",
        "100,000 a second with no growing lag",
        f"{trades / seconds:,.0f} a second as offered, {lost:,.0f} late or dropped; lag "
        f"{early:.2f} s at first, {late:.2f} s at last, {max(lags):.2f} s at most; "
        f"the bare bus takes {bare:,.0f}",
        trades >= RATE * seconds and not lost and late < early + 0.25,
    )
    row("CPU for each of those trades", "", ", ".join(f"{n} {c:.1f} µs" for n, c in spent.items()))
    sizes = f"{on_the_bus / count:.0f} on the bus, {archived / count:.1f} in the archive"
    row("bytes for each of those trades", "", sizes)
    memory(f"memory in those {SECONDS} s", peak)


async def replicas():
    found = []
    for count in (1, 2):
        async with rig(pricing=count) as stack:
            rate, spent = await flood(stack, SECONDS // 3)
        busiest = max(cost for name, cost in spent.items() if name.startswith("pricing"))
        found.append(f"{rate:,.0f} trades a second, {busiest:.1f} µs each in the busiest")
    row("one pricing replica against two, flooded", "", "; against ".join(found))
