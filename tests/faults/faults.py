"""The faults. Each is a context manager: the fault holds inside it, and is mended on leaving."""

from contextlib import contextmanager
from functools import partial

from nats.js.errors import NotFoundError

from tests.support.stack import eventually
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.runtime.bus import INPUT
from truemark.settings import SERVICES
from truemark.wire.frames import CHANNELS

STEPS = ("pricing", "selection", "calculation")


def busy(cluster, service):
    """A replica that has work, and is not only standing by."""
    replicas = cluster.replicas[service]
    return eventually(lambda: next((each for each in replicas if each.shares()), None), "a worker")


@contextmanager
def kill(service, cluster, dice):
    victim = busy(cluster, service)
    victim.end()
    yield
    victim.start()


@contextmanager
def pause(cluster, dice):
    """It comes back only when the bus has been trimmed past all that it had read."""
    victim = busy(cluster, dice.choice(SERVICES))
    victim.set_paused(True)
    paused_at = cluster.on_bus(partial(state_of, INPUT)).last_seq
    yield
    eventually(lambda: cluster.on_bus(trimmed) > paused_at, "trimming")
    victim.set_paused(False)


@contextmanager
def kill_nats_leader(cluster, dice):
    async def leader(bus):
        return (await bus.stream_info(INPUT)).cluster.leader

    node = cluster.nodes[eventually(lambda: cluster.on_bus(leader), "a leader")]
    node.end()
    yield
    node.start()


@contextmanager
def restart_nats(cluster, dice):
    for node in cluster.nodes.values():
        node.end()
    for node in cluster.nodes.values():
        node.start()
    yield


@contextmanager
def stop_postgres(cluster, dice):
    """It stays away until publication has noticed."""

    def complaints():
        logs = (replica.log.read_text() for replica in cluster.replicas["publication"])
        return sum(log.count("waiting for the database") for log in logs)

    before = complaints()
    cluster.postgres.stop()
    eventually(lambda: complaints() > before, "publication to miss the database")
    cluster.postgres.start()
    yield


@contextmanager
def redeliver(cluster, dice):
    """Without a message id, as the bus would see them after its duplicate window."""
    archived = eventually(lambda: list(Archive(FolderStore(cluster.folder / "archive")).messages()))
    old = [(each.subject, each.data) for each in dice.sample(archived, min(len(archived), 20))]

    async def again(bus):
        frames = []
        for channel in CHANNELS:
            try:
                first = await bus.get_msg(
                    channel.stream, (await state_of(channel.stream, bus)).first_seq
                )
                frames.append((first.subject, first.data))
            except NotFoundError:
                continue
        for subject, data in old + frames:
            await bus.publish(subject, data)

    cluster.on_bus(again)
    yield


@contextmanager
def rescale(cluster, dice):
    service = dice.choice(STEPS)
    cluster.launch(service, 5 - len(cluster.replicas[service]))
    yield


async def state_of(stream, bus):
    return (await bus.stream_info(stream)).state


async def trimmed(bus):
    return int((await bus.get_last_msg("TRUEMARK_MARKS", "truemark.mark.oversight.trimmed")).data)


FAULTS = {f"kill {service}": partial(kill, service) for service in SERVICES} | {
    "pause a replica": pause,
    "kill the NATS leader": kill_nats_leader,
    "restart all of NATS": restart_nats,
    "stop PostgreSQL": stop_postgres,
    "redeliver": redeliver,
    "change the replica count": rescale,
}
