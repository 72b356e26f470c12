"""Interventions as a kind of proposal, and the gRPC service that goes with them."""

import asyncio
import logging
from contextlib import aclosing
from pathlib import Path

from msgspec import Struct

from truemark.engine.clock import Stamp
from truemark.engine.directives import Directive, Trait
from truemark.engine.log import Entry
from truemark.engine.pipeline import EngineState
from truemark.errors import InputError, UnknownIndexError, first_cause
from truemark.pages.formatting import counted
from truemark.proposals import as_logged, directives_in
from truemark.record.database import Database
from truemark.record.head import latest_rulebooks
from truemark.runtime.bus import Bus
from truemark.runtime.frames import FrameReader
from truemark.runtime.grpc_errors import Context, errors_as_status
from truemark.runtime.log_reader import keeping_up, read_clock, restarting
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.snapshots import Snapshots
from truemark.runtime.whole_log import archived_log, current_log, on_bus
from truemark.settings import from_environment
from truemark.signing.keys import Keyring
from truemark.v1 import intervention_service_pb2 as pb
from truemark.v1 import intervention_service_pb2_grpc as rpc
from truemark.v1.inputs_pb2 import Tag
from truemark.wire.entries import Logged, usable_entry
from truemark.wire.frames import PRICES, SELECTIONS, Shard
from truemark_oversight.context import OversightContext
from truemark_oversight.interventions.preview import assess, freeze_without_preview
from truemark_oversight.interventions.validation import is_freeze, known_ticker, normalised_body
from truemark_oversight.interventions.what_if import WhatIf
from truemark_oversight.proposals import Assessment, Proposal, ProposalKind

_STEPS = ("pricing", "selection", "calculation")

# How long a freeze waits for its preview: when it is proposed, and at each later check.
_FREEZE_SECONDS, _FREEZE_CHECK_SECONDS = 10, 2

_log = logging.getLogger(__name__)


async def read_head_state(bus: Bus) -> EngineState:
    """The engine at the head of the log, from the steps' snapshots and the entries since."""
    found: list[EngineState] = []

    async def attempt() -> None:
        found.append(await _catch_up(bus))

    await restarting(attempt)
    return found[0]


async def _catch_up(bus: Bus) -> EngineState:
    saved = [dict((await Snapshots(bus, step).load(Shard()))[1]) for step in _STEPS]
    what_if = await asyncio.to_thread(WhatIf, EngineState(*saved))
    start = min(step.progress.position for step in what_if.steps)
    async with (
        keeping_up(bus, start) as place,
        aclosing(FrameReader(bus, PRICES)) as prices,
        aclosing(FrameReader(bus, SELECTIONS)) as selections,
        aclosing(on_bus(bus, start)) as messages,
    ):
        async for message in messages:
            pricing, selection, calculation = await asyncio.to_thread(_take, what_if, message)
            if not (stamp := pricing or selection or calculation):
                continue
            await place.check()
            # A step whose snapshot is later than this entry has left its answer on the bus.
            if pricing:
                priced = await asyncio.to_thread(what_if.pricing.advance, stamp)
            else:
                priced = await prices.after(stamp.previous)
            if selection:
                chosen = await asyncio.to_thread(what_if.selection.advance, priced)
            elif calculation:
                chosen = await selections.after(stamp.previous)
            if calculation:
                await asyncio.to_thread(what_if.calculation.advance, priced, chosen)
            place.position = stamp.position
        await place.check()
    if not what_if.calculation.progress.clock_position:
        raise InputError("the log's clock has not started yet; try again in a moment")
    return await asyncio.to_thread(what_if.state)


def _take(what_if: WhatIf, message: Logged) -> list[Stamp | None]:
    """For each step, the stamp of the clock entry that it now has to answer, if there is one."""
    entry = usable_entry(message)
    return [step.read(message.position, entry) if entry else None for step in what_if.steps]


def _recorded_tickers(database: Database) -> list[str]:
    with database.reading() as connection:
        return list(latest_rulebooks(connection))


class InterventionSettings(Struct, frozen=True, kw_only=True):
    # Publication's folder of private keys. With it, a key that could not sign is refused.
    signing_keys: str | None = None


class InterventionKind(ProposalKind):
    """The kind of proposal that puts directives into the log."""

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        folder = from_environment(InterventionSettings, oversight.runtime.environ).signing_keys
        self._keys = Keyring(Path(folder)) if folder else None
        # Each preview holds several copies of the engine's state.
        self._one_at_a_time = asyncio.Lock()

    async def head_state(self) -> EngineState:
        self.oversight.check_ready()
        async with self._one_at_a_time:
            return await read_head_state(self._bus)

    async def normalised(self, body: bytes) -> bytes:
        return await asyncio.to_thread(normalised_body, body)

    async def assess(self, body: bytes, reason: str) -> Assessment:
        return await self._assess(body, is_new=True)

    async def reassess(self, proposal: Proposal) -> Assessment:
        return await self._assess(proposal.body, is_new=False)

    def is_urgent(self, proposal: Proposal) -> bool:
        return is_freeze(directives_in(proposal.body))

    async def _assess(self, body: bytes, *, is_new: bool) -> Assessment:
        directives = await asyncio.to_thread(directives_in, body)
        if not is_freeze(directives):
            return await self._preview(directives, is_new=is_new)
        patience = _FREEZE_SECONDS if is_new else _FREEZE_CHECK_SECONDS
        try:
            async with asyncio.timeout(patience):
                return await self._preview(directives, is_new=is_new)
        except UnknownIndexError:
            raise
        except Exception as error:
            cause = str(first_cause(error)) or f"it took over {patience} seconds"
            _log.warning("a freeze goes without its preview", extra={"cause": cause})
        running = await asyncio.to_thread(_recorded_tickers, self.oversight.database)
        for directive in (each for each in directives if is_new and each.ticker):
            known_ticker(directive.ticker, running)
        return freeze_without_preview(directives, running, cause)

    async def _preview(self, directives: list[Directive], *, is_new: bool) -> Assessment:
        state, archive = await self.head_state(), self.oversight.archive
        async with self._one_at_a_time:
            # Only a change of feeds is priced again, from the latest trades.
            if any(each.event.has(Trait.CHANGES_FEEDS) for each in directives):
                log = await current_log(self._bus, archive)
            else:
                log = await archived_log(archive)
            given = directives, state, log, self._keys, self.oversight.database
            return await asyncio.to_thread(assess, *given, is_new=is_new)

    async def carry_out(self, proposal: Proposal) -> str:
        if (clock := await read_clock(self._bus)) is None:
            raise InputError("the log has no clock, and is not the one that this was proposed for")
        directives, log = directives_in(proposal.body), LogWriter(self._bus, proposal.source)
        for offset, directive in enumerate(directives):
            logged = as_logged(directive, proposal.reason, clock.time)
            await log.resume(Entry(proposal.source, offset, logged))
        return f"logged {counted(len(directives), 'directive')}, up to position {log.position}"


class InterventionService(rpc.InterventionServiceServicer):
    """Lists the tags in force, so that a tags file can be compared with them."""

    def __init__(self, kind: InterventionKind) -> None:
        self._kind = kind

    async def ListTags(self, request: pb.ListTagsRequest, context: Context) -> pb.ListTagsResponse:
        async with errors_as_status(context):
            await self._kind.oversight.caller(context)
            what_if = await asyncio.to_thread(WhatIf, await self._kind.head_state())
            ticker = request.ticker and known_ticker(request.ticker, what_if.calculation.plans)
            tagged = sorted(what_if.tags(ticker).items())
            tags = [Tag(asset=asset, tag=tag) for tag, assets in tagged for asset in sorted(assets)]
            return pb.ListTagsResponse(clock=what_if.clock, tags=tags)
