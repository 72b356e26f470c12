"""The audit passes an honest record, and names what was done to any other."""

import shutil

import pytest
from msgspec.structs import replace

from tests.libs.audit.books import Books, in_due_form, messages, restated, write_archive
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import KINDS
from tests.support.logs import adopt, book, clock, listed, prices, trade
from tests.support.stack import truemark
from truemark.engine.log import Corrections, Entry
from truemark.errors import InputError
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import Logged


def log(counted=100, unused=1):
    """The unused trade is outside every window, so only hashes can show that it changed."""
    entries = logs.entries(
        [
            adopt(small("HODL5")),
            adopt(book("BRP-USD", "2024-01-15")),
            listed(day(15), A=(10, 6), B=(5, 8)),
            trade(day(15, "14:10"), counted),
            clock(day(16)),
            prices(day(16, "10:00"), A=12),
            clock(day(17)),
            trade(day(17, "03:00"), unused),
            clock(day(18)),
        ]
    )
    return in_due_form(entries)[0]


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path, log())


def forge_archive(books, logged):
    shutil.rmtree(books.folder / "archive")
    write_archive(books.folder / "archive", logged)


def segments(books):
    return sorted(books.folder.glob("archive/input/*/*"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_honest_record_passes_until_its_last_level_goes(tmp_path, kind):
    books = Books(tmp_path, log(), kind)
    report = books.audit()
    assert report.counts == {"levels": 6, "rulebooks": 2, "compositions": 1, "reviews": 1}
    assert (report.messages, report.until, report.notes) == (10, day(18), [])
    books.execute("DELETE FROM levels WHERE ticker = 'HODL5' AND sequence = 3")
    with pytest.raises(CheckFailedError, match=r"HODL5 at 2024-01-17T16:00:00Z: .* missing"):
        books.audit()


SECOND = "WHERE ticker = 'HODL5' AND sequence = 2"


@pytest.mark.parametrize(
    ("sql", "found"),
    [
        (f"UPDATE levels SET level = '112.01' {SECOND}", "level is '112.01'.*gives '112.00'"),
        (f"UPDATE levels SET level = '1.1200E2' {SECOND}", "number 2 is malformed"),
        (f"UPDATE levels SET level = 'x' {SECOND}", "number 2 is malformed"),
        (f"UPDATE levels SET status = 'fine' {SECOND}", "number 2 is malformed"),
        (f"UPDATE levels SET workings = x'ff' {SECOND}", "number 2 is malformed"),
        (f"UPDATE levels SET workings = x'' {SECOND}", "unrounded is absent"),
        (f"UPDATE levels SET revision = 1 {SECOND}", "revision is 1"),
        (f"DELETE FROM levels {SECOND}", "number 2 is missing"),
        (
            "INSERT INTO levels SELECT 'X', time, revision, 1, level, status, is_close, "
            f"rulebook_version, note, workings, flags FROM levels {SECOND}",
            "X at .* no such level",
        ),
        ("UPDATE rulebooks SET document = replace(document, '\"100\"', '\"99\"')", "rulebook"),
        ("DELETE FROM compositions", "composition is missing"),
        ("UPDATE reviews SET message = x''", "review's ticker"),
        ("UPDATE signing_keys SET public_key = 'ab'", "key that was not in use"),
        ("UPDATE origin SET mode = 'live'", "the record of the live log"),
        ("DELETE FROM origin", "no such level"),
        ("DELETE FROM archive_anchors", "no hash of the archive"),
    ],
)
def test_a_changed_record_fails(books, sql, found):
    books.execute(sql)
    with pytest.raises(CheckFailedError, match=found):
        books.audit()


def test_a_changed_signature_fails(books):
    level = books.history("HODL5")[1]
    signature = level.proof.signature
    books.execute(
        f"UPDATE levels SET workings = CAST(replace(workings, '{signature}', "
        f"'{signature[::-1]}') AS BLOB) {SECOND}"
    )
    with pytest.raises(CheckFailedError, match="2024-01-16T16:00:00Z: the level's signature"):
        books.audit()


@pytest.mark.parametrize(
    ("forged", "found"),
    [
        (log(counted=101), "BRP-USD at 2024-01-15T15:00:00Z: level is '100.00'.*'101.00'"),
        (log(unused=2), "rewritten at or before position 10"),
        (log()[:-2] + log()[-1:], "ends at position 9, and once reached 10"),
    ],
)
def test_an_archive_that_was_rewritten_with_a_sound_chain_fails(books, forged, found):
    forge_archive(books, messages(forged))
    with pytest.raises(CheckFailedError, match=found):
        books.audit(stopped=False)


@pytest.mark.parametrize(("place", "found"), [(0, "1 is missing"), (-1, "ends at position 8")])
def test_a_removed_segment_fails(books, place, found):
    segments(books)[place].unlink()
    with pytest.raises(CheckFailedError, match=found):
        books.audit(stopped=False)


def test_a_record_may_be_ahead_only_while_the_stack_runs(books):
    segments(books)[-1].unlink()
    books.execute("DELETE FROM archive_anchors WHERE position = 10")
    report = books.audit(stopped=False)
    assert report.counts["levels"] == 4
    assert "2 levels were checked by hash and signature only" in report.notes[0]
    with pytest.raises(CheckFailedError, match="the record reaches log position 10"):
        books.audit(stopped=True)
    books.execute("DELETE FROM levels WHERE ticker = 'HODL5' AND sequence = 3")
    with pytest.raises(CheckFailedError, match="end at number 2, and its chain does not"):
        books.audit(stopped=False)


def unarchive(books, kept=0):
    """As if only the first segments had been written so far."""
    for segment in segments(books)[kept:]:
        segment.unlink()
    books.execute(f"DELETE FROM archive_anchors WHERE position > {4 * kept}")


def bus_with(entries):
    return lambda after, until: messages(entries)[after:until]


@pytest.mark.parametrize("kept", [0, 2])
def test_what_is_not_archived_yet_is_recomputed_from_the_bus(books, kept):
    unarchive(books, kept)
    report = books.audit(stopped=False, unarchived=bus_with(log()))
    assert (report.counts["levels"], report.messages, report.until) == (6, 10, day(18))
    assert report.notes == [
        f"log positions {4 * kept + 1} to 10 are not archived yet, and were read from the bus"
    ]
    books.execute("DELETE FROM levels WHERE ticker = 'HODL5' AND sequence = 3")
    with pytest.raises(CheckFailedError, match=r"HODL5 at 2024-01-17T16:00:00Z: .* missing"):
        books.audit(stopped=False, unarchived=bus_with(log()))


def test_the_bus_does_not_stand_in_for_a_segment_that_was_removed(books):
    segments(books)[-1].unlink()
    with pytest.raises(CheckFailedError, match="ends at position 8, and once reached 10"):
        books.audit(stopped=False, unarchived=bus_with(log()))


def test_an_audit_that_recomputes_no_level_does_not_pass(books, tmp_path):
    unarchive(books)
    with pytest.raises(InputError, match="the archive does not reach the first yet"):
        books.audit(stopped=False)
    with pytest.raises(InputError, match="the record has none yet"):
        Books(tmp_path / "new", log()[:4]).audit()


def test_the_command_takes_the_archive_from_the_services_variable(books, tmp_path):
    environ = {"TRUEMARK_DATABASE_URL": books.url, "TRUEMARK_ARCHIVE": str(tmp_path / "archive")}
    done = truemark("audit", "--home", tmp_path / "elsewhere", environ=environ)
    assert done.stdout.startswith("audit passed: 6 levels")


def test_an_archive_may_be_ahead_and_hold_what_the_services_skip(books):
    more = messages([*log(), Entry("test", 3, clock(day(19)))])
    forge_archive(books, [*more, Logged(12, 0, "truemark.input.trades.test", b"\xff")])
    report = books.audit(stopped=False)
    assert report.counts["levels"] == 6
    assert "the archive goes on after 2024-01-18T00:00:00Z" in report.notes[0]


def test_another_first_key_fails(books):
    with pytest.raises(CheckFailedError, match="first key is"):
        books.audit(pinned=books.keyring.new().public_key)


@pytest.mark.parametrize("is_archived", [True, False])
def test_a_restatement_must_follow_from_its_corrections(tmp_path, is_archived):
    stated, done = (Corrections(market=prices(day(16, "10:00"), A=n).series) for n in (11, 15))
    *entries, last = restated(log(), done)
    books = Books(tmp_path, [*entries, replace(last, body=replace(last.body, corrections=stated))])
    if not is_archived:
        unarchive(books)
    with pytest.raises(CheckFailedError, match="position 11 is not what its corrections give"):
        books.audit(stopped=False, unarchived=bus_with(books.entries))
