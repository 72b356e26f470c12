"""Cases for what the services set aside. A flood from one origin, for one reason, is one case."""

from collections.abc import Sequence
from contextlib import aclosing

from google.protobuf.message import DecodeError
from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.instants import from_datetime, rfc3339
from truemark.record.database import Database, persistently
from truemark.runtime.bus import REJECTED, Bus
from truemark.runtime.log_reader import follow
from truemark.v1.frames_pb2 import Rejected
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident, latest_case, record_incidents

KIND = "set_aside"

_MARK = "rejected"
_BATCH = 500
_SAMPLES = 5
_SHOWN = 300


class _Item(Struct, frozen=True):
    subject: str
    sequence: int
    time: int
    detail: str
    raw: bytes


async def watch_set_aside(bus: Bus, database: Database, calm: int) -> None:
    items: list[_Item] = []
    after = await bus.mark(bus.service, _MARK) or 0
    async with aclosing(follow(bus, REJECTED, after)) as messages:
        async for message in messages:
            metadata = message.metadata
            sequence = metadata.sequence.stream
            items.append(_item(message.data, sequence, from_datetime(metadata.timestamp)))
            if not metadata.num_pending or len(items) >= _BATCH:
                for subject in dict.fromkeys(item.subject for item in items):
                    own = [item for item in items if item.subject == subject]
                    await persistently(_record, database, own, calm)
                await bus.set_mark(_MARK, sequence)
                items = []


def _item(data: bytes, sequence: int, time: int) -> _Item:
    try:
        rejected = Rejected.FromString(data)
    except DecodeError:
        rejected = Rejected(origin=REJECTED, reason="undecodable", detail="not protobuf", raw=data)
    subject = _printable(f"{rejected.origin}: {rejected.reason}")
    place = f"position {rejected.position}: " if rejected.position else ""
    detail = _printable(place + rejected.detail)
    return _Item(subject, sequence, time, detail, rejected.raw[:_SHOWN])


def _record(database: Database, items: Sequence[_Item], calm: int) -> None:
    """A case's end is the time of its latest message."""
    subject, incidents = items[0].subject, {}
    case = latest_case(database, KIND, subject)
    incident = Incident(KIND, subject, case.began, case.summary, case.ended) if case else None
    for place, item in enumerate(items):
        if incident is None or item.time - (incident.ended or 0) >= calm:
            summary = f"set aside from {subject} ({item.detail})"
            evidence = [_exhibit(items[place : place + _SAMPLES])]
            incident = Incident(KIND, subject, item.time, summary, item.time, evidence)
        incident = replace(incident, ended=max(item.time, incident.ended or 0))
        incidents[incident.began] = incident
    record_incidents(database, incidents.values())


def _exhibit(items: Sequence[_Item]) -> Exhibit:
    return Exhibit(
        "The first that were set aside",
        ["sequence", "time", "cause", "start of the message"],
        [[str(i.sequence), rfc3339(i.time), i.detail, repr(i.raw)[2:-1]] for i in items],
        [f"They are whole on the stream {REJECTED}."],
    )


def _printable(text: str) -> str:
    """It may quote what a venue sent."""
    return "".join(each if each.isprintable() else "?" for each in text[:_SHOWN])
