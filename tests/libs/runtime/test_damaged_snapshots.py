"""A byte that flips in the bus's storage costs a service only its latest snapshot."""

import signal

import pytest

from tests.support.bus import bare_bus, flip_byte
from truemark.errors import InputError
from truemark.runtime.snapshots import Snapshots
from truemark.wire.frames import Shard

STREAM = "OBJ_truemark-oversight"


async def save(snapshots, number):
    await snapshots.save(Shard(), 10 * number, number, {f"part-{number}": b"state"})


async def damaged(folder, stop, text, trimmed=20):
    async with bare_bus(folder, stop) as bus:
        for number in (1, 2, 3):
            await save(snapshots := Snapshots(bus, "oversight"), number)
        assert await snapshots.position() == 20
        await bus.set_mark("trimmed", trimmed)
    flip_byte(folder, STREAM, text)


# After a kill NATS drops the damage as it starts. After a clean stop it finds it only on reading.
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
@pytest.mark.parametrize("text", [b"part-3", b'"description": "30'], ids=["state", "description"])
async def test_it_starts_from_the_one_before_and_saves_sound_ones_again(tmp_path, stop, text):
    await damaged(tmp_path, stop, text)
    async with bare_bus(tmp_path) as bus:
        snapshots = Snapshots(bus, "oversight")
        assert await snapshots.load(Shard()) == (2, {"part-2": b"state"})
        assert "damaged, so it started from log position 20" in snapshots.warning
        for number in range(3, 9):
            await save(snapshots, number)
            assert (await Snapshots(bus, "oversight").load(Shard()))[0] == number
        await (fresh := Snapshots(bus, "oversight")).load(Shard())
        assert (fresh.warning, await fresh.position()) == ("", 70)


async def test_with_no_earlier_one_in_reach_it_says_how_to_rebuild_the_bus(tmp_path):
    await damaged(tmp_path, signal.SIGTERM, b"part-3", trimmed=30)
    async with bare_bus(tmp_path) as bus:
        with pytest.raises(InputError, match=r"are damaged.*move the bus's storage"):
            await Snapshots(bus, "oversight").load(Shard())
