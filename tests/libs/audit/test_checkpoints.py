"""Checkpoints: how they are made and signed, and what an audit finds with them."""

import json
from functools import partial
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from msgspec.structs import replace

from tests.libs.audit.books import Books, compact
from tests.support import logs
from tests.support.baskets import day, small
from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.audit import checkpointing
from truemark.engine.instants import DAY, Span
from truemark.engine.pipeline import Pipeline
from truemark.record.checkpoints import add_checkpoint, checkpoints_in, sign_checkpoints
from truemark.record.database import Database
from truemark.signing.keys import Keyring
from truemark.signing.signed_checkpoint import SignedCheckpoint
from truemark.signing.signed_level import CheckFailedError


def week(last_price=16):
    """A's price rises by 1 each day, from the 15th to the 21st. A clock entry ends each day."""
    bodies = [logs.adopt(small("HODL5")), logs.listed(day(15), A=(10, 6), B=(5, 8))]
    for date, price in enumerate([11, 12, 13, 14, 15, last_price], 16):
        bodies += [logs.clock(day(date)), logs.prices(day(date, "12:00"), A=price)]
    return logs.entries([*bodies, logs.clock(day(22)), logs.clock(day(22, "17:00"))])


@pytest.fixture
def books(tmp_path):
    books = Books(tmp_path, week())
    books.made = books.checkpoint()
    return books


def fails(books, match, **options):
    with pytest.raises(CheckFailedError, match=match):
        books.audit(**options)


def days(first, last):
    return Span(day(first) - 1, day(last + 1) - 1)


def test_each_is_signed_linked_and_can_be_checked_with_standard_tools(books):
    assert [each.clock for each in books.made] == [day(date) for date in range(17, 23)]
    previous, levels = "0" * 64, books.history("HODL5")
    for number, path in enumerate(sorted(books.folder.glob("archive/checkpoints/*.json")), 1):
        found = json.loads(path.read_text())
        content, digest = found["checkpoint"], sha256(compact(found["checkpoint"])).hexdigest()
        assert (content["number"], content["previous"], found["digest"]) == (
            number,
            previous,
            digest,
        )
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(books.keyring.first().public_key))
        key.verify(bytes.fromhex(found["signature"]), f"truemark checkpoint {digest}".encode())
        head = {"name": "HODL5", "count": number + 1, "hash": levels[number].proof.hash}
        assert content["indices"] == [head]
        previous = digest
    assert number == 6


def test_the_whole_audit_arrives_at_each(books):
    report = books.audit(digest=books.made[2].digest)
    assert (report.counts["levels"], report.checkpoints, report.notes) == (8, books.made, [])


def stores_in(folder, url):
    return Database(url), Archive(FolderStore(folder / "archive"))


def test_stretches_are_checked_in_other_processes_too(books):
    books.execute("UPDATE levels SET level = '1' WHERE sequence = 5")
    reopen = partial(stores_in, books.folder, books.url)
    fails(books, "HODL5 at 2024-01-19T16:00:00Z: level is .1. in the record", reopen=reopen)


def test_a_period_is_checked_from_its_checkpoint_alone(books):
    books.execute("UPDATE levels SET level = '1' WHERE sequence = 2")
    for path in sorted(books.folder.glob("archive/input/*/*"))[:1]:
        path.unlink()
    report = books.audit(period=days(19, 19))
    # It goes on past the day's end, since a level can be published a grace later.
    assert (report.start.clock, report.until, report.counts["levels"]) == (day(19), day(21), 2)
    books.execute("UPDATE levels SET level = '1' WHERE sequence = 5")
    fails(books, "2024-01-19T16:00:00Z: level is", period=days(19, 19))
    assert books.audit(period=days(22, 22)).counts["levels"] == 1


def test_the_work_can_be_stopped_and_taken_up_again(books, tmp_path_factory, monkeypatch):
    other = Books(tmp_path_factory.mktemp("other"), week(), keyring=books.keyring)
    monkeypatch.setattr(checkpointing, "_ENOUGH_MESSAGES", 1)
    next(checkpointing.make_checkpoints(other.database, other.archive, DAY))
    assert other.audit().notes == ["checkpoint 1 is not signed yet"]
    assert [each.digest for each in other.checkpoint()] == [each.digest for each in books.made[1:]]
    assert other.checkpoint() == []


def test_a_restored_record_takes_up_those_that_were_published_since(books):
    books.execute("DELETE FROM checkpoints WHERE number > 2")
    assert books.checkpoint(every=2 * DAY) == books.made[2:]
    assert books.audit().notes == []


def test_a_replay_gets_few(tmp_path):
    books = Books(tmp_path, week())
    (only,) = checkpointing.make_checkpoints(books.database, books.archive)
    assert only.clock == day(22, "17:00")


def test_a_kept_digest_shows_a_history_that_was_rewritten_whole(books, tmp_path_factory):
    """The publisher has the key, so everything else about the new history holds."""
    other = Books(tmp_path_factory.mktemp("other"), week(last_price=99), keyring=books.keyring)
    other.checkpoint()
    assert other.audit(digest=books.made[-2].digest).counts["levels"] == 8
    fails(other, "the record has no checkpoint with the digest", digest=books.made[-1].digest)


def test_none_follows_a_stretch_that_fails_its_audit(tmp_path):
    books = Books(tmp_path, week())
    books.execute("UPDATE levels SET level = '1' WHERE sequence = 5")
    with pytest.raises(CheckFailedError, match="2024-01-19T16:00:00Z: level is"):
        books.checkpoint()
    with books.database.reading() as connection:
        assert checkpoints_in(connection)[-1].checkpoint.clock == day(19)


@pytest.mark.parametrize(
    ("sql", "match"),
    [
        ("DELETE FROM checkpoints WHERE number = 3", "checkpoint 4 does not follow"),
        ("DELETE FROM checkpoints WHERE number = 6", "lacks the signed checkpoint in checkpoints/"),
        ("UPDATE checkpoints SET clock = 1 WHERE number = 2", "checkpoint 2 is malformed"),
        ("UPDATE checkpoints SET document = '[]' WHERE number = 2", "checkpoint 2 is malformed"),
        ("UPDATE checkpoints SET signature = '' WHERE number = 2", "2 is not signed by"),
        (
            "UPDATE checkpoints SET document = replace(document, '\"count\":7', '\"count\":6') "
            "WHERE number = 6",
            "6 is not signed by",
        ),
    ],
)
def test_a_tampered_row_fails(books, sql, match):
    books.execute(sql)
    fails(books, match)


@pytest.mark.parametrize("part", ["engine", "prices", "audit"])
def test_a_damaged_or_missing_file_fails(books, part):
    path = sorted(books.folder.glob(f"archive/checkpoints/*.{part}"))[2]
    path.write_bytes(path.read_bytes() + b" ")
    fails(books, f"{path.name} was altered")
    path.unlink()
    fails(books, f"{path.name} is missing")


def in_place_of_the_last(books, **changes):
    books.execute("DELETE FROM checkpoints WHERE number = 6")
    sorted(books.folder.glob("archive/checkpoints/*.json"))[-1].unlink()
    add_checkpoint(books.database, SignedCheckpoint(replace(books.made[-1], **changes)))


def test_a_signed_state_that_the_log_does_not_lead_to_fails(books):
    files, last = CheckpointFiles(books.archive.store), books.made[-1]
    engine = Pipeline(files.engine(last))
    engine.calculation.basket("HODL5").divisor *= 2
    in_place_of_the_last(books, engine=files.write(last.position, "engine", engine.state()))
    sign_checkpoints(books.database, books.keyring)
    fails(books, "checkpoint 6: the log and the record do not lead to its state of the engine")


def test_signed_prices_that_the_log_does_not_give_fail(books):
    files, last = CheckpointFiles(books.archive.store), books.made[-1]
    entries = files.prices(last)
    entries[-1].prices.series[0].tracks[0].prices[0] += 1
    in_place_of_the_last(books, prices=files.write_prices(last.position, entries))
    fails(books, "do not lead to its prices")


def test_one_that_the_record_contradicts_is_not_signed(books, tmp_path_factory):
    (head,) = books.made[-1].indices
    in_place_of_the_last(books, indices=[replace(head, hash="0" * 64)])
    sign_checkpoints(books.database, Keyring(tmp_path_factory.mktemp("no keys")))
    with pytest.raises(CheckFailedError, match="names a level of HODL5 that the record lacks"):
        sign_checkpoints(books.database, books.keyring)
