"""Log entries as bytes. The services and an audit refuse the same messages."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from google.protobuf.message import DecodeError

from truemark.engine.clock import ENGINE_VERSION, Clock
from truemark.engine.decimals import MAX_INPUT_DIGITS
from truemark.engine.instants import EARLIEST, LATEST, SECOND, rfc3339
from truemark.engine.log import Entry, OutcomePiece, Restatement
from truemark.engine.restatement_outcome import unpacked
from truemark.errors import UnavailableError
from truemark.v1 import inputs_pb2
from truemark.wire.mapping import from_message, to_message

PREFIX = "truemark.input"
# How far the clock writer's time may run ahead of the bus's.
CLOCK_SKEW = SECOND // 2

_SOURCE = re.compile(r"[a-z0-9_-]{1,64}")
_DIGITS = f"[0-9]{{1,{MAX_INPUT_DIGITS}}}+"
_PLAIN_NUMBERS = re.compile(rf"(?:{_DIGITS}(?:\.{_DIGITS})?+ )*+")


@dataclass(frozen=True, slots=True)
class Logged:
    """A message at its place in the log. `received` is the bus's own time."""

    position: int
    received: int
    subject: str
    data: bytes


def subject_of(kind: str, source: str) -> str:
    if source != "*" and not _SOURCE.fullmatch(source):
        raise ValueError(f"{source!r} is not a source's name: use a-z, 0-9, _ and -")
    return f"{PREFIX}.{kind}.{source}"


def is_kept_whole(subject: str) -> bool:
    """Whether the bus keeps all of a subject's messages, and not only the last.

    Live ingestion has no snapshot, and learns from the directives which feeds are needed.
    """
    return subject.startswith(f"{PREFIX}.directive.")


def encode_entry(entry: Entry) -> bytes:
    return to_message(entry, inputs_pb2.Entry).SerializeToString()


def decode_entry(logged: Logged, wants: Callable[[str], bool] | None = None) -> Entry:
    """Raises ValueError, with the cause, for a message that is no part of the log.

    With `wants`, it may leave out the trades of other assets. It still refuses the same messages.
    Raises UnavailableError where the log goes on by rules that this release does not have.
    """
    try:
        message = inputs_pb2.Entry.FromString(logged.data)
        if wants is not None:
            markets = message.trades.markets
            for place in reversed(range(len(markets))):
                if not wants(markets[place].base) and _is_clearly_valid(markets[place]):
                    del markets[place]
        entry = from_message(message, Entry)
    except DecodeError:
        raise ValueError("it is not a protobuf Entry") from None
    # The bus grants the right to publish by subject, so the body must not claim another.
    if logged.subject != subject_of(entry.kind, entry.source):
        raise ValueError(f"its body is {entry.kind} from {entry.source}, but its subject is not")
    if isinstance(entry.body, Restatement):
        unpacked(entry.body.outcome)
    if isinstance(entry.body, OutcomePiece) and unpacked([entry.body.data]).memberships:
        raise ValueError("it holds selection's state, which only the restatement itself may")
    if isinstance(entry.body, Clock) and entry.body.time > logged.received + CLOCK_SKEW:
        ahead = rfc3339(entry.body.time)
        raise ValueError(f"the clock, {ahead}, is ahead of the bus's time")
    if isinstance(entry.body, Clock) and entry.body.engine_version > ENGINE_VERSION:
        raise UnavailableError(
            f"from position {logged.position} the log needs engine version "
            f"{entry.body.engine_version}, which is from a later release of Truemark; upgrade"
        )
    return entry


def usable_entry(logged: Logged, wants: Callable[[str], bool] | None = None) -> Entry | None:
    """The entry, or None for a message that the services set aside."""
    try:
        return decode_entry(logged, wants)
    except ValueError:
        return None


def is_piece(logged: Logged) -> bool:
    """Whether it is a piece of an outcome, which is slow to decode."""
    try:
        return inputs_pb2.Entry.FromString(logged.data).HasField("piece")
    except DecodeError:
        return False


def _is_clearly_valid(trades: inputs_pb2.Trades) -> bool:
    """True only for what `Trades` accepts, at a tenth of the cost of making one."""
    times, numbers = trades.times[:], " ".join([*trades.prices[:], *trades.sizes[:], ""])
    return (
        len(times) == len(trades.prices) == len(trades.sizes) == len(trades.ids) > 0
        and EARLIEST <= min(times) <= max(times) < LATEST
        and numbers.count(" ") == 2 * len(times)
        and _PLAIN_NUMBERS.fullmatch(numbers) is not None
    )
