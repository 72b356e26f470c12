"""The services without ingestion. The tests write the log, so that they can move its clock.

HODL5 runs by its own rulebook from 1 March 2021, on vendor prices. Bitcoin is 70% of the market
and gains 40% on 5 March; nothing else ever moves.
"""

import asyncio
import json
import re
from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.logs import adopt, at, cents, observed
from tests.support.stack import PATIENCE, eventually, free_port, truemark
from truemark.assets import builtin_assets, builtin_tags
from truemark.cli import main
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import DAY, MINUTE, local_date
from truemark.engine.log import KINDS, SOURCE, Entry, Origin
from truemark.record.actions import first_broken
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Catalog
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.staff import Role, add_person
from truemark.rulebooks import Overrides, amended, load_rulebook
from truemark.runtime.bus import INPUT, Bus
from truemark.runtime.log_writer import LogWriter
from truemark.settings import Settings
from truemark.stack.home import Home
from truemark.stack.supervisor import Stack
from truemark.wire.entries import subject_of
from truemark.wire.mapping import instant
from truemark_oversight.governance.proposal_store import ProposalStore

PRICES = {"BTC": 700, "ETH": 120, "XRP": 80, "BCH": 60, "LTC": 40}
NEW_INDEX = """\
ticker = "PAIR"
name = "The two largest, equally"
schedule = { close = 12:00:00, timezone = "UTC" }
price.method = "vendor"
level = { formula = "units", base_date = 2020-01-01 }
selection.count = 2
weighting.scheme = "equal"
"""


def market(time):
    prices = PRICES | ({"BTC": 980} if time >= at("2021-03-05") else {})
    amounts = {"supply": 10**9, "supply_2050": 10**9, "volume_24h": 10**11}
    batches = [observed("price", time, **prices)]
    batches += [observed(name, time, **dict.fromkeys(PRICES, n)) for name, n in amounts.items()]
    return [rows for batch in batches for rows in batch.series]


class Firm:
    def __init__(self, folder):
        self.home, self._offsets = Home(folder / "home"), Counter()
        self.stack = Stack(self.home, free_port(), {}, {"ingestion": 0}, print)
        self.database = Database(self.home.database_url)
        self.clock = at("2020-11-01")

    async def start(self):
        await self.stack.start()
        async with asyncio.timeout(PATIENCE):
            await self.stack.wait_until(lambda statuses: all(each.ready for each in statuses))
        self.keys = {role: add_person(self.database, f"{role}-1", [role]) for role in Role}

    def on_bus(self, act):
        async def connected():
            url, password = self.home.running().address("nats", "nats"), self.home.secret("nats")
            bus = Bus("test", Settings(nats_url=url, nats_user="truemark", nats_password=password))
            await bus.connect()
            try:
                return await act(bus)
            finally:
                await bus.client.close()

        return asyncio.run(connected())

    def write(self, *bodies):
        async def append(bus):
            log = LogWriter(bus, SOURCE)
            for body in bodies:
                await log.resume(Entry(SOURCE, self._offsets[KINDS[type(body)]], body))
                self._offsets[KINDS[type(body)]] += 1

        self.on_bus(append)

    def move_to(self, time):
        """With market data for each midnight on the way."""
        days = range((self.clock // DAY + 1) * DAY, time + 1, DAY)
        batch = observed("price", time)
        batch.series.extend(rows for each in days for rows in market(each))
        self.write(batch, Clock(time))
        self.clock = time
        eventually(lambda: read_head(self.database).clock == time, "the record")

    def wait_for(self, number, state, outcome=""):
        def reached():
            proposal = ProposalStore(self.database).get(number)
            return proposal.state == state and outcome in proposal.outcome

        eventually(reached, f"proposal {number} to be {state} {outcome}")

    def closes(self, ticker):
        return Catalog(self.database, PUBLIC).history(ticker, limit=1000, closes_only=True)

    def notices(self, ticker):
        found = Catalog(self.database, PUBLIC).bulletins(ticker, limit=1000)
        return [each.title for each in reversed(found) if each.kind == "methodology"]


@pytest.fixture(scope="module")
def firm(tmp_path_factory):
    firm = Firm(tmp_path_factory.mktemp("firm"))
    try:
        asyncio.run(firm.start())
        hodl5 = amended(load_rulebook("HODL5"), Overrides(date(2021, 3, 1), prices="vendor"))
        firm.write(
            Origin("test", Mode.REPLAY, 0, ""), builtin_assets(), builtin_tags(), adopt(hodl5)
        )
        firm.move_to(at("2021-03-10"))
        yield firm
    finally:
        asyncio.run(firm.stack.stop())
        firm.database.engine.dispose()


@pytest.fixture
def run(firm, capsys, monkeypatch):
    """A command of `truemark oversight`, in this process, by a role or with the home's key."""

    def command(role, *arguments, status=0):
        key = ["--key", firm.keys[role]] if role else []
        words = ["truemark", "oversight", *arguments, "--home", firm.home.path, *key]
        monkeypatch.setattr("sys.argv", list(map(str, words)))
        with pytest.raises(SystemExit) as ended:
            main()
        said = "".join(capsys.readouterr())
        assert (ended.value.code or 0) == status, said
        return said

    return command


def number_in(said):
    return int(re.search(r"(?:Proposal|Comment|Report) (\d+)", said)[1])


def test_a_change_to_the_cap_goes_from_proposal_to_effect(firm, run, tmp_path):
    file = tmp_path / "cap.toml"
    file.write_text('extends = "HODL5"\nweighting.cap = 0.35\n')
    hasty = ["--effective", "2021-04-01", "--short-notice", "nobody uses it", "--reason", "risk"]
    assert "needs 60d of notice" in run("operator", "change", file, *hasty, status=2)
    said = run("operator", "change", file, "--reason", "less in one asset")
    number = number_in(said)
    assert re.search(r"version 2\s*\nweighting.cap +0.5 +0.35\s*\nA rebalance that", said)
    assert "stands. New rules for members and weights apply from the next review" in said
    # Bitcoin's 40% at a weight of 50% and of 35%, less eight days of the fee.
    old, new = (cents(level * (1 - Fraction("0.025") / 365) ** 8) for level in (120, 114))
    assert re.search(f"2021-03-09T16:00:00Z +{old} +{new}", said)
    assert f"It is material: it moves the last level by {new / old - 1:.2%}" in said
    assert "second person" in run("operator", "approve", number, status=2)
    assert "pending" in run("compliance", "approve", number)
    assert "under notice until 2021-05-09T00:00:00Z" in run("committee", "approve", number)

    firm.move_to(at("2021-04-15"))
    entry = ["comment", number, "--from", "issuer-1", "--text"]
    public = number_in(run("operator", *entry, "Why 35%?"))
    private = number_in(run("operator", *entry, "We hedge.", "--confidential"))
    assert "is published" in run("compliance", "reply", public, "--text", "To spread risk.")
    firm.move_to(at("2021-05-09") - MINUTE)
    firm.wait_for(number, "approved", f"waiting for a reply to comment {private}")
    assert "It has no reply." in run("auditor", "consultation", number)
    run("compliance", "reply", private, "--text", "Noted.")
    firm.wait_for(number, "done")
    assert "done already" in run("operator", "withdraw", number, "--comment", "late", status=2)

    firm.move_to(at("2021-06-03"))
    eventually(lambda: len(firm.notices("HODL5")) == 4, "the last bulletin")
    assert firm.notices("HODL5") == [
        "HODL5 version 2 will take effect at 2021-05-09T00:00:00Z",
        f"HODL5 version 2: comment {public}",
        f"HODL5 version 2: reply to comment {public}",
        "HODL5 version 2 is in effect",
    ]
    # 1 March to 8 May, and 9 May to 2 June.
    assert [close.rulebook_version for close in firm.closes("HODL5")] == [1] * 69 + [2] * 25
    may, april = Catalog(firm.database, EVERY_SUBSCRIBER).compositions("HODL5", limit=2)
    largest = [max(Decimal(c.weight) for c in each.constituents) for each in (april, may)]
    assert [round(weight, 6) for weight in largest] == [Decimal("0.5"), Decimal("0.35")]
    subject = subject_of("rulebook", f"proposal-{number}")
    assert firm.on_bus(lambda bus: bus.state(INPUT, subject)).subjects == {subject: 1}

    for day, version in (("2021-05-08", 1), ("2021-06-02", 2)):
        out = tmp_path / f"{day}.json"
        truemark("evidence", "HODL5", "--at", day, "--out", out, "--home", firm.home.path)
        assert json.loads(out.read_text())["level"]["rulebook_version"] == version
        assert f"verified: HODL5 at {day}T15:00:00Z" in truemark("verify", out).stdout
    with firm.database.reading() as connection:
        assert first_broken(connection) is None


def test_an_index_is_launched_changed_and_ended_with_no_restart(firm, run, tmp_path):
    def approved(*arguments):
        number = number_in(run("operator", *arguments, "--reason", "demand"))
        assert "pending" in run("committee", "approve", number)
        run("compliance", "approve", number)
        return number

    start, file = firm.clock, tmp_path / "pair.toml"
    file.write_text(NEW_INDEX)
    firm.wait_for(approved("launch", file), "done")
    firm.move_to(start + 2 * DAY)
    assert [close.level for close in firm.closes("PAIR")] == ["100.00"] * 2
    assert "there is an index PAIR already" in run(
        "operator", "launch", file, "--preview", status=2
    )

    file.write_text(NEW_INDEX.replace("The two largest", "A pair"))
    number = number_in(run("operator", "change", file, "--reason", "a shorter name"))
    run("operator", "mark-material", number, "--reason", "why not", status=2)
    run("committee", "mark-material", number, "--reason", "products carry the name")
    assert "pending" in run("compliance", "approve", number)
    assert "under notice" in run("committee", "approve", number)
    run("operator", "withdraw", number, "--comment", "issuers object")
    eventually(lambda: firm.notices("PAIR")[-1] == "PAIR version 2 is withdrawn")

    last_close = start + 5 * DAY + DAY // 2
    day = local_date(last_close)
    ending = ["end", "pair", "--on", day]
    assert "propose a later date" in run("operator", *ending, "--preview", status=2)
    number = approved(*ending, "--short-notice", "nobody has licensed it")
    firm.move_to(last_close - MINUTE)
    firm.wait_for(number, "done")
    firm.move_to(start + 9 * DAY)
    assert instant(firm.closes("PAIR")[-1].time) == last_close
    assert instant(firm.closes("HODL5")[-1].time) > start + 8 * DAY
    assert f"PAIR will end with the close of {day}" in firm.notices("PAIR")
    assert "each decision was approved" in truemark("audit", "--home", firm.home.path).stdout


def test_the_command_line_shows_a_changed_effect_and_one_that_is_none(firm, run):
    def proposed(*arguments):
        return number_in(run("operator", "propose", *arguments, "--reason", "a drill"))

    first, second = (proposed("deletion", "--asset", "LTC") for _ in range(2))
    digest = re.search(r"digest of this preview is (\w+)", run("auditor", "show", second))[1]
    assert "Why it also needs the committee" in run("auditor", "show", first)
    assert "is pending" in run("compliance", "approve", first)
    assert "is done" in run("committee", "approve", first)
    said = run("compliance", "approve", second, status=2)
    assert "It now changes nothing.\nNo longer: LTC leaves the basket of HODL5." in said
    assert "your approval does not count" in said
    assert "than the one that you read" in run(
        "committee", "approve", second, "--digest", digest, status=2
    )
    assert f"Proposal {second} had no effect" in run("compliance", "approve", second)
    assert "no close of HODL5 is held" in run(None, "release-close", "hodl5", "--preview", status=2)
    firm.move_to(firm.clock + DAY)
    assert "each decision was approved" in truemark("audit", "--home", firm.home.path).stdout


def test_reviews_and_reports_need_their_roles(firm, run):
    assert re.search(r"HODL5 +91d +2021-05-31T16:00:00Z", run(None, "reviews"))
    review = ["record-review", "hodl5", "--findings", "Sound."]
    assert "needs the role" in run("operator", *review, status=2)
    run("committee", *review)
    assert "by committee-1: Sound." in run("auditor", "reviews")

    report = ["report", "--text", "A price was altered.", "--anonymous"]
    assert "only reads" in run(None, *report, status=2)
    number = number_in(run("auditor", *report, "--about", "operator-1"))
    assert "nobody can read it" in run("operator", *report, "--about", "compliance-1")
    for role in ("committee", "auditor", None):
        assert "needs the role compliance" in run(role, "reports", status=2)
    assert run("compliance", "reports").count("A price was altered.") == 1
    run("compliance", "resolve-report", number, "--text", "Referred.")
    assert "No reports." in run("compliance", "reports")
    assert "Resolved by compliance-1: Referred." in run("compliance", "reports", "--all")
    assert "altered" not in run("auditor", "actions")
