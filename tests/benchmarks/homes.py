"""Homes with a long past, made in one process by the services' own parts."""

from collections import Counter

from tests.benchmarks.load import Prints, reference
from tests.support import logs
from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.segments import Archive, End
from truemark.archive.store import FolderStore
from truemark.assets import builtin_assets, builtin_tags
from truemark.audit.checkpointing import EVERY, archive_signatures, make_checkpoints
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import MINUTE, SECOND
from truemark.engine.log import SOURCE, Entry, Origin
from truemark.engine.pipeline import Pipeline
from truemark.record.checkpoints import sign_checkpoints
from truemark.record.database import Database
from truemark.record.head import anchor
from truemark.record.writer import record_frame
from truemark.signing.keys import Keyring
from truemark.v1 import inputs_pb2
from truemark.wire.entries import Logged, decode_entry, encode_entry, subject_of
from truemark_ingestion.batching import batched
from truemark_ingestion.simulator.market import SimulatedMarket
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.stage import Surveillance


class Stored:
    def __init__(self, folder):
        self.folder = folder
        self.database = Database(f"sqlite:///{folder}/record.db")
        self.archive = Archive(FolderStore(folder / "archive"))
        self.keyring = Keyring(folder / "keys")


class GrowingHome(Stored):
    """It has a clock entry each `step`, and quotes and vendor data at most once a minute."""

    def __init__(self, folder, rulebooks, start, step, trades_a_step, listings=None):
        folder.mkdir(parents=True)
        super().__init__(folder)
        self.database.migrate()
        self.clock, self._step, self._trades = start, step, trades_a_step
        self._market, self._prints, self._listings = SimulatedMarket(seed=1), Prints(), listings
        self._engine, self._watch = Pipeline(), Surveillance(Thresholds())
        self._end, self._held, self._offsets = End(), [], Counter()
        origin = Origin("benchmark", Mode.SIMULATED, start, "")
        for body in (origin, builtin_assets(), builtin_tags(), *map(logs.adopt, rulebooks)):
            self._append(body)

    def grow(self, until):
        while self.clock < until:
            since, self.clock = self.clock, self.clock + self._step
            if not since % MINUTE:
                self._archive_held()
                self._append_reference(since)
            self._append_trades(since)
            self._append(Clock(self.clock, ticks=True))
            if not self.clock % EVERY:
                self._checkpoint()
        self._archive_held()

    def _checkpoint(self):
        self._archive_held()
        for each in make_checkpoints(self.database, self.archive):
            CheckpointFiles(self.archive.store).write_surveillance(each, self._watch.snapshot())
        sign_checkpoints(self.database, self.keyring)
        archive_signatures(self.database, self.archive, each.number - 1)

    def _append_reference(self, at):
        parts = reference(self._market, at)
        assets = self._listings and {*self._listings, "USD"}
        wanted = (p for p in parts if not assets or getattr(p, "asset", None) in assets)
        for batch in batched(list(wanted)):
            self._append(batch)

    def _append_trades(self, since):
        entry = inputs_pb2.Entry(source=SOURCE, offset=self._next_offset("trades"))
        for venue, base, *rows in self._prints.between(since, self.clock, self._trades):
            if not self._listings or base in self._listings:
                columns = dict(zip(("times", "prices", "sizes", "ids"), rows, strict=True))
                entry.trades.markets.add(venue=venue, base=base, quote="USD", **columns)
        self._log("trades", entry.SerializeToString())

    def _append(self, body):
        kind = Entry(SOURCE, 0, body).kind
        self._log(kind, encode_entry(Entry(SOURCE, self._next_offset(kind), body)))

    def _next_offset(self, kind):
        self._offsets[kind] += 1
        return self._offsets[kind] - 1

    def _log(self, kind, data):
        position = self._end.position + len(self._held) + 1
        message = Logged(position, self.clock + SECOND // 10, subject_of(kind, SOURCE), data)
        self._held.append(message)
        entry = decode_entry(message)
        self._watch.read(position, entry)
        if frames := self._engine.read(position, entry):
            record_frame(self.database, frames.levels, self.keyring)
            self._watch.advance(frames.prices, frames.levels)

    def _archive_held(self):
        if self._held:
            self._end, self._held = self.archive.append(self._end, self._held), []
            anchor(self.database, self._end)
