"""OKCoin is taken out of a finished replay, through the command line. The tests run in order."""

import csv
import json
from itertools import islice

import httpx
import pytest

from tests.support.shared import real_data
from tests.support.stack import running, truemark
from truemark import Client

pytestmark = pytest.mark.long

CLOSE = "2018-01-17T15:00:00Z"
WITHOUT = ("oversight", "correct", "--exclude-feed", "OKCoin", "--from", "2018-01-15")


def replay():
    return "--replay", real_data("trades-2018-01"), "--venues", "all", "--index", "BRP-USD"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    home = tmp_path_factory.mktemp("january") / "home"
    with running(home, *replay(), until="replay complete") as stack:
        yield stack


def test_excluding_okcoin_needs_the_committee_and_subscribers_see_both_revisions(stack):
    first, second, third = (
        stack.run("oversight", "staff", "add", f"{role}-1", "--role", role).stdout.strip()
        for role in ("operator", "compliance", "committee")
    )
    shown = stack.run(*WITHOUT, "--reason", "Its prices were far off", "--key", first).stdout
    assert [CLOSE, "10679.70", "9834.36", "-7.92%"] in [n.split()[1:5] for n in shown.splitlines()]
    assert "second person" in stack.run("oversight", "approve", 1, "--key", first, status=2).stderr
    with Client(stack.address("publication"), key=stack.key) as client:
        published = len(list(client.history("BRP-USD")))
        stream = client.stream("BRP-USD", after={"BRP-USD": 0})
        seen = list(islice(stream, published))
        assert {level.revision for level in seen} == {0}
        assert "is pending" in stack.run("oversight", "approve", 1, "--key", second).stdout
        assert "is done: restated" in stack.run("oversight", "approve", 1, "--key", third).stdout
        seen += islice(stream, client.indices()[0].last_sequence - published)
        notice = next(client.notices("BRP-USD"))
    assert [(str(each.level), each.revision) for each in seen if each.time.day == 17] == [
        ("10679.70", 0),
        ("9834.36", 1),
    ]
    assert f"{CLOSE} was 10679.70, and is 9834.36" in notice.text
    assert f"{CLOSE},BRP-USD,9834.36,restated\n" in stack.levels("BRP-USD")


@pytest.mark.parametrize(("revision", "level"), [(0, "10679.70"), (1, "9834.36")])
def test_each_revision_verifies_and_has_its_daily_file(stack, tmp_path, revision, level):
    file = tmp_path / "evidence.json"
    stack.run("evidence", "BRP-USD", "--at", CLOSE, "--revision", revision, "--out", file)
    assert level in truemark("verify", file).stdout
    name = f"BRP-USD_2018-01-17_level_r{revision}.csv"
    page = httpx.get(f"{stack.web}/api/v1/indices/BRP-USD/files/{name}", trust_env=False)
    assert f"{CLOSE},BRP-USD,{level}," in page.text


def test_the_explanation_says_why_okcoin_is_out(stack):
    lines = stack.run("explain", "BRP-USD", "--at", CLOSE).stdout.splitlines()
    assert any("okcoin" in line and "excluded by oversight" in line for line in lines)


def test_the_audit_passes_and_the_export_tells_the_story(stack, tmp_path):
    assert "each decision was approved" in stack.run("audit", "--complete").stdout
    stack.run("export", "--start", "2018-01-17", "--end", "2018-01-17", "--out", tmp_path)
    levels = csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())
    assert [row["level"] for row in levels] == ["10679.70", "9834.36"]
    (proposal,) = json.loads((tmp_path / "decisions" / "proposals.json").read_text())
    assert proposal["proposer"] == "operator-1"
    assert {each["name"] for each in proposal["approvals"]} == {"compliance-1", "committee-1"}


def test_a_backup_of_the_running_stack_serves_the_same_from_a_new_home(stack, tmp_path):
    stack.run("backup", "--out", tmp_path / "backup")
    assert "is already running" in stack.run("restore", tmp_path / "backup", status=2).stderr
    published = stack.levels("BRP-USD")
    stack.stop()
    truemark("restore", tmp_path / "backup", "--home", tmp_path / "home")
    with running(tmp_path / "home", *replay(), until="replay complete") as again:
        assert again.levels("BRP-USD") == published
    again.run("audit")
