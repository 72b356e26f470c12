"""LYCI on the simulator, with a value every two seconds, through the command line."""

import os
import signal
from fractions import Fraction

import pytest

from tests.support.logs import cents
from tests.support.stack import eventually, running
from truemark import Client
from truemark.record.database import Database
from truemark.record.staff import Person, Role, add_person
from truemark.runtime.bus import INPUT
from truemark.stack.home import Home
from truemark_oversight.governance.proposal_store import ProposalStore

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


def test_the_audit_finds_each_directive_as_it_was_approved(stack):
    assert "each decision was approved" in stack.run("audit").stdout


def test_the_console_has_an_address(stack):
    address = stack.address("oversight", "web")
    assert stack.run("oversight", "console").stdout == f"http://{address}/\n"
