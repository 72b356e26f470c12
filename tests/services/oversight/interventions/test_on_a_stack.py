"""LYCI on the simulator, with a value every two seconds, through the command line."""

import os
import signal
from datetime import UTC, datetime
from fractions import Fraction

import pytest

from tests.libs.audit.books import approve
from tests.services.publication.proof.test_commands import fetch
from tests.support.logs import cents, event
from tests.support.stack import eventually, running
from truemark import Client
from truemark.audit.verification import verify
from truemark.engine.directives import Event, Trait
from truemark.engine.instants import from_datetime
from truemark.proposals import UNTIMED, body_of
from truemark.record.database import Database
from truemark.record.staff import Person, Role, add_person
from truemark.runtime.bus import INPUT
from truemark.stack.home import Home
from truemark.wire.mapping import timestamp
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import ProposalState

pytestmark = pytest.mark.long

QUICK = """\
extends = "LYCI"
ticker = "LYCI"
schedule.tick = "2s"
price.every = "2s"
# Otherwise each past day's quotes would be priced 150 times.
price.max_quote_age = "6s"
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interventions")
    (folder / "quick.toml").write_text(QUICK)
    environ = {"TRUEMARK_SNAPSHOT_EVERY": "5"}
    with running(folder / "home", "--index", folder / "quick.toml", environ=environ) as stack:
        stack.database = Database(Home(stack.home).database_url)
        added = stack.run("oversight", "staff", "add", "operator-1", "--role", "operator")
        stack.keys = {
            "operator-1": added.stdout.strip(),
            "operator-2": add_person(stack.database, "operator-2", [Role.OPERATOR]),
        }
        with Client(stack.address("publication"), stack.key) as stack.client:
            eventually(lambda: (level := latest(stack)) and not level.is_close, "a tick")
            yield stack


def latest(stack):
    return next((index.latest for index in stack.client.indices()), None)


def as_person(stack, name, *arguments, **options):
    return stack.run("oversight", *arguments, "--key", stack.keys[name], **options)


def proposed(stack, *arguments):
    said = as_person(stack, "operator-1", "propose", *arguments, "--reason", "A drill").stdout
    return int(said.split()[1].rstrip(":")), said


def assert_has_evidence(stack, level):
    found = verify(fetch(stack, "LYCI", time=timestamp(from_datetime(level.time))))
    assert (found.level.level, found.level.status) == (level.level, level.status)


def test_a_frozen_index_resumes_by_the_rulebooks_formula(stack):
    number, said = proposed(stack, "freeze", "--ticker", "LYCI")
    assert " frozen" in said
    refused = as_person(stack, "operator-1", "approve", number, status=2)
    assert "second person" in refused.stderr
    assert latest(stack).status == "ok"
    assert "done: logged 1 directive" in as_person(stack, "operator-2", "approve", number).stdout
    eventually(lambda: latest(stack).status == "frozen", "the freeze")
    frozen = latest(stack)
    number, _ = proposed(stack, "unfreeze", "--ticker", "LYCI")
    # The simulator's quotes come every ten seconds.
    eventually(lambda: (latest(stack).time - frozen.time).seconds >= 8, "prices to move")
    as_person(stack, "operator-2", "approve", number)
    eventually(lambda: latest(stack).status == "ok", "the index to resume")

    levels = list(stack.client.history("LYCI"))
    places = [place for place, level in enumerate(levels) if level.status == "frozen"]
    last, first = (
        stack.client.level("LYCI", levels[place].time, with_workings=True)
        for place in (places[0] - 1, places[-1] + 1)
    )
    assert {levels[place].level for place in places} == {last.level}
    # B = B(last) × Σ w × (1 + r), over the whole freeze, at the last weights and with no fee.
    values = {each.asset: Fraction(each.units) * Fraction(each.price) for each in last.holdings}
    old, new = ({h.asset: Fraction(h.price) for h in each.holdings} for each in (last, first))
    growth = sum(value / sum(values.values()) * new[a] / old[a] for a, value in values.items())
    assert len(values) == 25
    assert growth != 1
    expected = Fraction(last.unrounded) * growth
    assert abs(Fraction(first.unrounded) - expected) < Fraction(1, 10**30)
    assert first.level == cents(expected)
    for place in (places[0], places[-1], places[-1] + 1):
        assert_has_evidence(stack, levels[place])


def test_a_tags_file_is_logged_once_though_oversight_is_killed(stack, tmp_path):
    (tmp_path / "tags.csv").write_text("asset,tag,from,until\nBTC,drill,,\nETH,drill,,2100-01-01\n")
    number, said = proposed(stack, "--file", tmp_path / "tags.csv")
    assert "untag ETH" in said
    proposals, subject = (
        ProposalStore(stack.database),
        f"truemark.input.directive.proposal-{number}",
    )
    (oversight,) = stack.processes("oversight")

    async def count(jetstream):
        return ((await jetstream.stream_info(INPUT, subject)).state.subjects or {}).get(subject)

    # It is committed while oversight is paused, and then the locked record keeps it from `done`.
    with stack.database.writing():
        os.kill(oversight.pid, signal.SIGSTOP)
    try:
        proposals.approve(Person("operator-2", frozenset({Role.OPERATOR})), number, "")
        assert proposals.commit(number)
        with stack.database.writing():
            os.kill(oversight.pid, signal.SIGCONT)
            eventually(lambda: stack.on_bus(count), "a directive in the log")
            os.kill(oversight.pid, signal.SIGKILL)
    except BaseException:
        os.kill(oversight.pid, signal.SIGCONT)
        raise
    eventually(lambda: proposals.get(number).state == "done", "the new replica")
    assert stack.processes("oversight")[0].pid != oversight.pid
    assert stack.on_bus(count) == 3

    (tmp_path / "tags.csv").write_text("asset,tag,from,until\nBTC,drill,,\nSOL,drill,,\n")
    said = stack.run("oversight", "propose", "--file", tmp_path / "tags.csv", "--preview").stdout
    changes = [line.split()[2:4] for line in said.splitlines() if line.startswith("on approval")]
    assert changes == [["untag", "ETH,"], ["tag", "SOL,"]]


def test_levels_have_evidence_as_each_directive_begins_and_ends(stack):
    """Each is logged with no time of its own, so it acts from its place in the log."""

    def now(kind, *assets, **fields):
        return event(kind, UNTIMED, *assets, **fields)

    holdings = stack.client.level("LYCI", with_workings=True).holdings
    (a, b, c, d, e, f), own = [each.asset for each in holdings[-6:]], {"ticker": "LYCI"}
    rounds = [
        [
            *(now("fork", a, b), now("airdrop", a, b), now("deletion", c), now("deletion", d)),
            *(now("override_price", e, amount=7), now("hold_supply", f, amount=1000)),
            *(now("exclude_feed", venues=["kraken"]), now("adjustment", amount=1, **own)),
            *(now("admit", c, **own), now("tag", a, tag="drill"), now("withhold")),
        ],
        [
            *(now("replacement", b, c), now("addition", d, weight="0.01", **own)),
            *(now("suspend_reweighting"), now("suspend_restructuring")),
            *(now("redenomination", a, ratio=2), now("venues", venues=["all"])),
        ],
        [
            *(now("resume_reweighting"), now("resume_restructuring"), now("untag", a, tag="drill")),
            *(now("release_price", e), now("release_supply", f)),
            now("restore_feed", venues=["kraken"]),
        ],
    ]
    # The freeze is tested above, and the tests of publication's proofs have those that are final.
    others = {Event.FREEZE, Event.UNFREEZE, *(each for each in Event if each.has(Trait.FINAL))}
    assert {each.event for directives in rounds for each in directives} == {*Event} - others

    start, proposals, flags = latest(stack).time, ProposalStore(stack.database), []
    for directives in rounds:
        body = body_of(directives)
        number = approve(stack.database, "intervention", body, state=ProposalState.COMMITTED)
        eventually(lambda number=number: proposals.get(number).state == "done", "the directives")
        logged = datetime.now(UTC)
        eventually(lambda logged=logged: latest(stack).time > logged, "the next level")
        flags.append("overridden" in latest(stack).flags)
    assert flags == [True, True, False]
    for level in [each for each in stack.client.history("LYCI", start) if not each.is_close]:
        assert_has_evidence(stack, level)


def test_the_audit_finds_each_directive_as_it_was_approved(stack):
    assert "each decision was approved" in stack.run("audit").stdout


def test_the_console_has_an_address(stack):
    address = stack.address("oversight", "web")
    assert stack.run("oversight", "console").stdout == f"http://{address}/\n"
