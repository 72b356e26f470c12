"""A bulletin, which users know as a notice: its kinds and topics, and its row in the record."""

import json
from enum import StrEnum
from typing import Any

from google.protobuf.json_format import MessageToDict, Parse
from msgspec.structs import asdict

from truemark.record.embargo import Release
from truemark.v1.levels_pb2 import Bulletin, BulletinDetails
from truemark.wire.mapping import timestamp

BulletinRow = dict[str, Any]


class BulletinKind(StrEnum):
    """What recipients filter by. There is never a new one, which their filters would miss."""

    REBALANCE = "rebalance"
    DISRUPTION = "disruption"
    CORRECTION = "correction"
    METHODOLOGY = "methodology"


class BulletinTopic(StrEnum):
    """What a bulletin is about. That of a directive has the directive's event instead."""

    PRO_FORMA = "pro_forma"
    COMPOSITION = "composition"
    STATUS = "status"
    FLAGS = "flags"
    HELD_CLOSE = "held_close"
    RELEASED_CLOSE = "released_close"
    REMARK = "remark"
    CORRECTION = "correction"
    END = "end"


def bulletin_row(
    ticker: str,
    kind: BulletinKind,
    time: int,
    title: str,
    text: str,
    release: Release | None = None,
    *,
    topic: str = "",
    details: BulletinDetails | None = None,
) -> BulletinRow:
    row = {"ticker": ticker, "kind": kind.value, "time": time, "title": title, "text": text}
    row |= {"topic": str(topic), "details": "" if details is None else _as_json(details)}
    return row | asdict(release or Release(time, time))


def bulletin_message(row: Any, *, simulated: bool) -> Bulletin:
    return Bulletin(
        id=row.id,
        ticker=row.ticker,
        kind=row.kind,
        time=timestamp(row.time),
        title=row.title,
        text=row.text,
        simulated=simulated,
        topic=row.topic,
        details=details_from(row.details) if row.details else None,
    )


def details_from(text: str) -> BulletinDetails:
    return Parse(text, BulletinDetails(), ignore_unknown_fields=True)


def _as_json(details: BulletinDetails) -> str:
    """In one spelling, since an audit compares it."""
    return json.dumps(MessageToDict(details, preserving_proto_field_name=True), sort_keys=True)
