"""What a restatement of many ticks costs in each service. Give the number of ticks.

Each step runs in a process of its own, so that its peak memory shows.
"""

import pickle
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from tests.support import logs
from tests.support.baskets import day, small, top
from truemark.engine.instants import LATEST, SECOND
from truemark.engine.log import Corrections, Entry, OutcomePiece, Restatement
from truemark.engine.pipeline import Pipeline
from truemark.engine.restatement_outcome import Outcome, packed
from truemark.engine.results import Status
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.writer import record_frame
from truemark.signing.keys import Keyring
from truemark.wire.frames import LEVELS, Assembly, Shard, decode_part


def calculation(folder, count):
    """One real tick of five members, again at other times and with other numbers."""
    members = {name: (10 + n, 6) for n, name in enumerate("ABCDE")}
    bodies = [
        logs.adopt(small("HODL5", selection=top(5))),
        logs.listed(day(15), **members),
        logs.clock(day(16)),
    ]
    entries = logs.entries([*bodies, logs.clock(day(16, "00:01"), ticks=True)])
    engine = Pipeline()
    frames = [found.levels for each in enumerate(entries, 1) if (found := engine.read(*each))]
    tick, digests, position = frames[-1].levels[-1], [], len(entries)
    assert len(tick.holdings) == len(members)
    tick = replace(tick, status=Status.RESTATED, revision=1, note="A venue's prices were far off")
    for start in range(0, count, 1000):
        levels = [
            replace(tick, time=day(14) - (count - n) * 15 * SECOND, level=Decimal(n * 7919 % 10**7))
            for n in range(start, min(start + 1000, count))
        ]
        piece = OutcomePiece(packed(Outcome(levels=levels)))
        digests.append(piece.digest)
        engine.read(position := position + 1, Entry("proposal-1", position, piece))
    final = Restatement("", 0, LATEST, 0, Corrections(), len(entries), pieces=digests)
    frames.append(engine.read(position + 1, Entry("proposal-1", 0, final)).levels)
    parts = [list(LEVELS.parts(each, Shard())) for each in frames]
    (folder / "frames").write_bytes(pickle.dumps(parts))
    return f"a frame of {sum(map(len, parts[-1])) / 2**20:.0f} MiB in {len(parts[-1])} parts"


def publication(folder, count):
    database = Database(f"sqlite:///{folder / 'record.db'}")
    database.migrate()
    keyring = Keyring(folder / "keys")
    for parts in pickle.loads((folder / "frames").read_bytes()):
        assembly = Assembly(LEVELS)
        *_, frame = (assembly.add(decode_part(each)) for each in parts)
        record_frame(database, frame, keyring)
    return Catalog(database, EVERY_SUBSCRIBER).bulletins(limit=1)[0].text


def measured(step, folder, count):
    start, before = time.process_time(), _peak()
    said = step(folder, count)
    seconds = time.process_time() - start
    return f"{step.__name__}: {seconds:.0f} CPU s, {_peak() - before} MiB more; {said}"


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for step in (calculation, publication):
            with ProcessPoolExecutor(1) as process:
                print(
                    process.submit(measured, step, Path(name), int(sys.argv[1])).result(),
                    flush=True,
                )
