"""Everything that reads a restatement sees the pieces of its outcome that were logged ahead."""

import json
from datetime import date

import pytest
from msgspec.structs import replace

from tests.libs.audit.books import Books, messages
from tests.support import logs
from tests.support.baskets import day, small
from truemark.audit.verification import verify
from truemark.backup.export import export
from truemark.engine.instants import DAY
from truemark.engine.log import SOURCE, Corrections, Entry, OutcomePiece
from truemark.engine.pipeline import Pipeline
from truemark.engine.restatement_outcome import Outcome, cut, packed, unpacked
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import decode_entry

CLOSE = day(17, "16:00")
ABANDONED = OutcomePiece(packed(Outcome()))


def right(price):
    return Corrections(market=logs.prices(day(17), A=price).series)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """6 A and 8 B at 5. A was wrongly 20 on the 17th. A clock entry follows the piece."""
    bodies = [logs.adopt(small("HODL5")), logs.listed(day(15), A=(10, 6), B=(5, 8))]
    bodies += [logs.clock(day(16)), logs.prices(day(17), A=20), logs.prices(day(18), A=11)]
    bodies += [logs.clock(day(18, "20:00")), logs.clock(day(19))]
    entries = [replace(each, source=SOURCE) for each in logs.entries(bodies)]
    found = Books(tmp_path_factory.mktemp("first"), entries).recomputation(right(12)).restatement()
    piece, state = OutcomePiece(found.outcome[0]), found.outcome[1:]
    final = replace(found, pieces=[piece.digest], outcome=state, as_of=len(entries) + 2)
    ahead = [Entry("proposal-1", 0, ABANDONED), Entry("proposal-1", 1, piece)]
    return [*entries[:-1], *ahead, entries[-1], Entry("proposal-1", 2, final)]


def test_the_audit_evidence_the_export_and_a_later_correction(tmp_path, written):
    books = Books(tmp_path / "books", [*written, Entry(SOURCE, 9, logs.clock(day(20)))])
    assert len(written) - 1 in [each.position for each in books.checkpoint()]
    assert books.audit().counts["levels"] == 6
    assert verify(books.evidence("HODL5", CLOSE)).level.level == 6 * 12 + 40
    export(
        books.database,
        books.archive,
        date(2024, 1, 17),
        date(2024, 1, 17),
        tmp_path / "out",
        with_embargoed=True,
    )
    (exported,) = json.loads(next((tmp_path / "out").rglob("restatements.json")).read_text())
    assert exported["source"] == "proposal-1"
    (again,) = books.recomputation(right(13)).differences
    assert (again.old.level, again.new.level, again.new.revision) == (112, 118, 2)


def test_a_restatement_that_lacks_a_piece_does_not_count(tmp_path, written):
    *before, piece, clock, final = written
    books = Books(tmp_path, [*before, replace(piece, body=ABANDONED), clock, final])
    assert not any(each.revision for each in books.levels)
    with pytest.raises(CheckFailedError, match="names a piece of its outcome that the log lacks"):
        books.audit()


def test_only_calculation_keeps_a_piece_and_only_while_it_can_be_named(written):
    def holders(*entries):
        engine = Pipeline()
        for each in enumerate(entries, 1):
            engine.read(*each)
        state = engine.state()
        steps = {name: b"".join(getattr(state, name).values()) for name in state.__struct_fields__}
        return [name for name, data in steps.items() if ABANDONED.data in data]

    def clock(time):
        return Entry(SOURCE, 9, logs.clock(time))

    assert holders(*written[:-1], clock(day(18, "20:00") + DAY)) == ["calculation"]
    assert holders(*written[:-1], clock(day(18, "20:01") + DAY)) == holders(*written) == []
    old = [
        replace(e, body=replace(e.body, engine_version=0)) if e.kind == "clock" else e
        for e in written[:-1]
    ]
    assert holders(*old) == []


def test_selections_state_stays_in_the_restatement_itself(written):
    (state,) = written[-1].body.outcome
    *first, last = parts = list(cut(packed(unpacked([written[-3].body.data, state])), 1))
    assert unpacked(parts) == unpacked([written[-3].body.data, state])
    assert first
    assert not unpacked(first).memberships
    with pytest.raises(ValueError, match="it holds selection's state"):
        decode_entry(*messages([Entry("proposal-1", 0, OutcomePiece(last))]))
