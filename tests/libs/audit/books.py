"""A log, archived and recorded in one process with the services' own parts."""

import json
from hashlib import sha256
from itertools import count
from unittest import mock

from msgspec.structs import replace

from tests.support.databases import database_url
from tests.support.logs import at, restatements_in
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, End
from truemark.archive.store import FolderStore
from truemark.audit import checkpointing
from truemark.audit.build_evidence import disclosed_level, evidence_file
from truemark.audit.restatements import checkpoints_of, decisions_at, planned, recomputed
from truemark.audit.whole_record import audit
from truemark.engine.clock import Clock
from truemark.engine.directives import Directive
from truemark.engine.instants import DAY, LATEST
from truemark.engine.log import SOURCE, Entry, Restatement
from truemark.engine.pipeline import Pipeline
from truemark.engine.restating import Recomputation
from truemark.proposals import Correction, body_of
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.checkpoints import last_checkpoint, sign_checkpoints
from truemark.record.database import Database
from truemark.record.head import anchor
from truemark.record.staff import ACTING, Person, add_person
from truemark.record.writer import record_frame
from truemark.signing.keys import Keyring
from truemark.v1 import correction_pb2
from truemark.wire.entries import Logged, encode_entry, subject_of
from truemark.wire.mapping import to_message
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import Assessment, ProposalState


def messages(entries, received=LATEST):
    return [
        Logged(position, received, subject_of(entry.kind, entry.source), encode_entry(entry))
        for position, entry in enumerate(entries, 1)
    ]


def write_archive(folder, logged, size=4):
    """Returns the end of each segment."""
    archive, ends = Archive(FolderStore(folder)), [End()]
    for start in range(0, len(logged), size):
        ends.append(archive.append(ends[-1], logged[start : start + size]))
    return ends[1:]


def restated(entries, corrections):
    draft = Restatement("a wrong input", 0, LATEST, 0, corrections)
    earlier = restatements_in(enumerate(entries, 1))
    work = Recomputation(draft, earlier)
    for position, entry in enumerate(entries, 1):
        work.read(position, entry)
    return [*entries, Entry(f"proposal-{len(earlier) + 1}", 0, work.restatement())]


def approve(
    database, kind, body, reason="a wrong input", state=ProposalState.DONE, needs=(ACTING,)
):
    """An operator proposes, and compliance approves. Returns the proposal's number."""
    proposals = ProposalStore(database)
    number = len(proposals.page()) + 1
    people = [Person(f"{role}-{number}", frozenset({role})) for role in ACTING[:2]]
    for person in people:
        add_person(database, person.name, person.roles)
    proposals.propose(people[0], kind, reason, body, Assessment("A title", [], [], needs))
    proposals.approve(people[1], number, "")
    assert proposals.commit(number)
    if state is not ProposalState.COMMITTED:
        proposals.finish(number, state, "")
    return number


def in_due_form(entries):
    """The entries of the source `test` under the sources that a stack would give them.

    Also returns the directives among them that need a proposal, in the order of their numbers.
    """
    numbers = count(1 + sum(isinstance(each.body, Restatement) for each in entries))
    found, proposed, is_opening = [], [], True
    for entry in entries:
        is_opening &= not isinstance(entry.body, Clock)
        if entry.source != "test":
            found.append(entry)
        elif is_opening or not isinstance(entry.body, Directive):
            found.append(replace(entry, source=SOURCE))
        else:
            found.append(Entry(f"proposal-{next(numbers)}", 0, entry.body))
            proposed.append(entry.body)
    return found, proposed


class Books:
    def __init__(self, folder, entries, kind="sqlite", keyring=None, segment=4, received=LATEST):
        entries, proposed = in_due_form(entries)
        folder.mkdir(exist_ok=True)
        self.folder, self.entries, self.levels = folder, entries, []
        self.keyring = keyring or Keyring(folder / "signing")
        self.url = database_url(kind, folder)
        self.database = Database(self.url)
        self.database.migrate()
        self.archive = Archive(FolderStore(folder / "archive"))
        for end in write_archive(folder / "archive", messages(entries, received), segment):
            anchor(self.database, end)
        pipeline = Pipeline()
        for position, entry in enumerate(entries, 1):
            if isinstance(entry.body, Restatement):
                body = to_message(Correction(entry.body.corrections), correction_pb2.Correction)
                approve(self.database, "correction", body.SerializeToString())
            if frames := pipeline.read(position, entry):
                record_frame(self.database, frames.levels, self.keyring)
                self.levels += frames.levels.levels
        for directive in proposed:
            approve(self.database, "intervention", body_of([directive]))

    def checkpoint(self, every=DAY):
        """Make and sign one at the first clock entry of each period."""
        with mock.patch.object(checkpointing, "_ENOUGH_MESSAGES", 1):
            made = list(checkpointing.make_checkpoints(self.database, self.archive, every))
        sign_checkpoints(self.database, self.keyring)
        checkpointing.archive_signatures(self.database, self.archive)
        return made

    def recomputation(self, corrections, since=0, until=LATEST):
        """From checkpoints, as oversight does it."""
        log = LogSearch(self.archive, len(self.entries))
        with self.database.reading() as connection:
            decided = decisions_at(log, last_checkpoint(connection))
            draft = Correction(corrections, since, until).draft("a wrong input", decided)
            draft = planned(connection, draft, decided)
            work = recomputed(log, draft, decided, checkpoints_of(connection, draft))
        for each in log.entries(work.draft.priced_until):
            work.read(*each)
        return work

    def history(self, ticker):
        return Catalog(self.database, EVERY_SUBSCRIBER).history(ticker, limit=9999, workings=True)

    def evidence(self, ticker, time, viewer=EVERY_SUBSCRIBER, revision=None):
        level = disclosed_level(Catalog(self.database, viewer), ticker, at(time), revision)
        log = LogSearch(self.archive, len(self.entries))
        return b"".join(evidence_file(self.database, self.keyring, log, level))

    def audit(self, stopped=True, **options):
        return audit(
            self.database, Archive(FolderStore(self.folder / "archive")), stopped=stopped, **options
        )

    def execute(self, sql):
        with self.database.writing() as connection:
            assert connection.exec_driver_sql(sql).rowcount


def compact(value):
    """The canonical form, as the manual gives it."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def signed_again(content, key):
    """What a dishonest publisher would do: every hash and signature holds."""
    content = {name: part for name, part in content.items() if name != "signature"}
    content["level"]["rulebook_hash"] = sha256(compact(content["rulebook"])).hexdigest()
    digest = sha256(bytes.fromhex(content["proof"]["previous_hash"]) + compact(content["level"]))
    content["proof"] |= {
        "hash": digest.hexdigest(),
        "public_key": key.public_key,
        "signature": key.sign(digest.digest()),
    }
    whole = key.sign(f"truemark evidence {sha256(compact(content)).hexdigest()}".encode())
    return compact(content | {"signature": {"public_key": key.public_key, "signature": whole}})


def leaves(value):
    """Each single value, as its container and its key there."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list) and item:
            yield from leaves(item)
        else:
            yield value, key


def altered(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 1
    if isinstance(value, str) and value:
        return value[:-1] + ("2" if value.endswith("1") else "1")
    return "1"
