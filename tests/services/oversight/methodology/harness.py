"""A record and an archive that follow a small log, in one process, and staff who work on them.

The index is HODL5 cut down to A (60%) and B (40%). A doubles on 17 January, so it stands at 160.
"""

import json
from collections import Counter

from msgspec.structs import replace
from sqlalchemy import select

from tests.support.baskets import day, small
from tests.support.logs import adopt, clock, listed, prices
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, End
from truemark.archive.store import open_store
from truemark.engine.clock import Mode
from truemark.engine.instants import LATEST
from truemark.engine.log import KINDS, Entry, Origin, RulebookVersion
from truemark.engine.pipeline import Pipeline
from truemark.engine.rulebook import to_json
from truemark.proposals import METHODOLOGY
from truemark.record.actions import all_actions
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.staff import Person, Role, add_person
from truemark.record.tables import bulletins
from truemark.record.writer import record_frame
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark.wire.entries import Logged, encode_entry, subject_of
from truemark.wire.mapping import timestamp
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.methodology.backtest import LogHistory
from truemark_oversight.methodology.change import change_in
from truemark_oversight.methodology.change_proposals import waiting_for
from truemark_oversight.methodology.notices import announce, conclude
from truemark_oversight.methodology.preview import assess

STAFF = OPERATOR, COMPLIANCE, OTHER_COMPLIANCE, COMMITTEE = [
    Person(name, frozenset({Role(name.partition("-")[0])}))
    for name in ("operator-1", "compliance-1", "compliance-2", "committee-1")
]
# The log's clock when a harness is new.
NOW = day(20)


def rules(version=2, cap=None, ticker="HODL5", **changes):
    """With the default policy for changes, and not HODL5's notice of all of them."""
    weighting = {"supply": "circulating", "mean_of_closes": 1, "cap": cap, "floor": None}
    policy = {"notice_of_any": "0d", "review_every": "365d"}
    tables = {"version": version, "weighting": weighting, "changes": policy}
    return replace(small("HODL5", **tables | changes), ticker=ticker)


def body(rulebook, effective=None, **fields):
    time = None if effective is None else timestamp(effective)
    message = MethodologyChange(rulebook=to_json(rulebook), effective=time, **fields)
    return message.SerializeToString()


class Harness:
    def __init__(self, url, folder, first=None, mode=Mode.REPLAY):
        self.database = Database(url)
        self.database.migrate()
        self.proposals = ProposalStore(self.database)
        for person in STAFF:
            add_person(self.database, person.name, person.roles)
        self._archive, self._end = Archive(open_store(str(folder / "archive"))), End()
        self.pipeline, self._offsets = Pipeline(), Counter()
        self.write(
            Origin("test", mode, 0, ""),
            adopt(first or rules(1)),
            listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10)),
            clock(day(16)),
            prices(day(17), A=20),
            clock(NOW),
        )

    def write(self, *bodies):
        messages = []
        for position, each in enumerate(bodies, self._end.position + 1):
            kind = KINDS[type(each)]
            entry = Entry("test", self._offsets[kind], each)
            self._offsets[kind] += 1
            messages.append(Logged(position, LATEST, subject_of(kind, "test"), encode_entry(entry)))
            if frames := self.pipeline.read(position, entry):
                record_frame(self.database, frames.levels)
        self._end = self._archive.append(self._end, messages)

    @property
    def history(self):
        return LogHistory(LogSearch(self._archive, self._end.position))

    def assess(self, rulebook, effective=None, **fields):
        return assess(self.database, self.history, change_in(body(rulebook, effective, **fields)))

    def changes(self, number):
        """What a check at an approval would find."""
        proposal = self.proposals.get(number)
        found = assess(self.database, self.history, change_in(proposal.body), is_new=False)
        return found.changes_since(proposal.assessment)

    def propose(self, rulebook, effective=None, **fields):
        data = body(rulebook, effective, **fields)
        assessment = self.assess(rulebook, effective, **fields)
        return self.proposals.propose(OPERATOR, METHODOLOGY, "to spread risk", data, assessment).id

    def approve(self, number):
        """By all that it needs. Returns its notice."""
        needs = self.proposals.get(number).assessment.needs
        for person in (COMPLIANCE, COMMITTEE)[: len(needs)]:
            self.proposals.approve(person, number, "")
        return self.notice(number)

    def notice(self, number):
        proposal, now = self.proposals.get(number), read_head(self.database).clock
        return announce(self.database, proposal, change_in(proposal.body), now)

    def waits_for(self, number):
        proposal = self.proposals.get(number)
        return waiting_for(self.database, proposal, change_in(proposal.body), self.notice(number))

    def enact(self, number):
        """One that is due."""
        assert (self.waits_for(number), self.proposals.commit(number)) == ("", True)
        document = to_json(change_in(self.proposals.get(number).body).rulebook)
        self.write(RulebookVersion(document, self.notice(number).effective))

    def bulletins(self):
        conclude(self.database)
        query = select(bulletins).filter_by(kind="methodology").order_by(bulletins.c.id)
        with self.database.reading() as connection:
            return [(row.title, row.text) for row in connection.execute(query)]

    def actions(self):
        with self.database.reading() as connection:
            found = list(all_actions(connection))[len(STAFF) :]
        return [(row.actor, row.action, json.loads(row.detail)) for row in found]
