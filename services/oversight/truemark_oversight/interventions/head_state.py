"""The engine's state at the head of the log, from the steps' snapshots and the entries since."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass

from truemark.engine.clock import Stamp
from truemark.engine.stage import Snapshot
from truemark.errors import InputError
from truemark.runtime.bus import Bus
from truemark.runtime.frames import FrameReader
from truemark.runtime.log_reader import keeping_up, restarting
from truemark.runtime.snapshots import Snapshots
from truemark.runtime.whole_log import on_bus
from truemark.wire.entries import Logged, usable_entry
from truemark.wire.frames import PRICES, SELECTIONS, Shard
from truemark_oversight.interventions.what_if import EngineState, WhatIf

_STEPS = ("pricing", "selection", "calculation")


async def read_head_state(bus: Bus) -> EngineState:
    found: list[EngineState] = []

    async def attempt() -> None:
        found.append(await _read(bus))

    await restarting(attempt)
    return found[0]


async def _read(bus: Bus) -> EngineState:
    saved: list[Snapshot] = [(await Snapshots(bus, step).load(Shard()))[1] for step in _STEPS]
    what_if = await asyncio.to_thread(WhatIf, EngineState(*saved))
    start = min(step.progress.position for step in what_if.steps)
    async with (
        keeping_up(bus, start) as place,
        aclosing(FrameReader(bus, PRICES)) as prices,
        aclosing(FrameReader(bus, SELECTIONS)) as selections,
        aclosing(on_bus(bus, start)) as messages,
    ):
        async for message in messages:
            stamps = await asyncio.to_thread(_take, what_if, message)
            if not (stamp := stamps.pricing or stamps.selection or stamps.calculation):
                continue
            await place.check()
            # A step whose snapshot is later than this entry has left its answer on the bus.
            if stamps.pricing:
                priced = await asyncio.to_thread(what_if.pricing.advance, stamp)
            else:
                priced = await prices.after(stamp.previous)
            if stamps.selection:
                chosen = await asyncio.to_thread(what_if.selection.advance, priced)
            elif stamps.calculation:
                chosen = await selections.after(stamp.previous)
            if stamps.calculation:
                await asyncio.to_thread(what_if.calculation.advance, priced, chosen)
            place.position = stamp.position
        await place.check()
    if not what_if.calculation.progress.clock_position:
        raise InputError("the log's clock has not started yet; try again in a moment")
    return await asyncio.to_thread(what_if.state)


@dataclass(frozen=True)
class _Stamps:
    pricing: Stamp | None = None
    selection: Stamp | None = None
    calculation: Stamp | None = None


def _take(what_if: WhatIf, message: Logged) -> _Stamps:
    if (entry := usable_entry(message)) is None:
        return _Stamps()
    return _Stamps(*(step.read(message.position, entry) for step in what_if.steps))
