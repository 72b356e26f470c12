"""A trade is removed from a finished replay, through the command line and across a restart."""

import json

import pytest

from tests.support.stack import running, truemark
from truemark import Client
from truemark.record.database import Database
from truemark.record.staff import Role, add_person
from truemark.stack.home import Home
from truemark_oversight.governance.job_store import Job, JobAction, JobStore

pytestmark = pytest.mark.long

CLOSE = "2018-01-17T15:00:00Z"
HEADER = "time,venue,base,quote,price,size,id\n"
# It outweighs the other trade of its window.
WRONG = "2018-01-17T14:58:00Z,kraken,BTC,USD,130,9,2\n"
TRADES = f"""2018-01-16T14:58:00Z,kraken,BTC,USD,90,1,0
2018-01-17T14:57:00Z,kraken,BTC,USD,100,1,1
{WRONG}2018-01-17T16:00:00Z,kraken,BTC,USD,100,1,3
"""


def test_a_trade_is_removed(tmp_path):
    (tmp_path / "trades.csv").write_text(HEADER + TRADES)
    (tmp_path / "wrong.csv").write_text(HEADER + WRONG)
    home = tmp_path / "home"
    replay = "--replay", tmp_path / "trades.csv", "--venues", "all", "--index", "BRP-USD"
    correct = "oversight", "correct", "--remove-trade"
    with running(home, *replay, until="replay complete") as stack:
        database = Database(Home(home).database_url)
        first, *others = (
            add_person(database, f"{role}-1", [role])
            for role in (Role.OPERATOR, Role.COMPLIANCE, Role.COMMITTEE)
        )
        refused = stack.run(*correct, "kraken:BTC/USD:7", "--preview", status=2).stderr
        assert "the log holds no kraken BTC/USD trade with the id '7'" in refused
        shown = stack.run(
            "oversight", "correct", "--remove-trades", tmp_path / "wrong.csv", "--preview"
        ).stdout
        assert "2018-01-17T14:58:00Z  9 at 130, id 2" in shown
        proposed = stack.run(*correct, "Kraken:btc/usd:2", "--reason", "Busted", "--key", first)
        assert "Proposal 1: Correct BRP-USD: 1 close restated" in proposed.stdout
        stack.run("oversight", "approve", 1, "--key", others[0])
    # The last approval was under way when the stack stopped.
    job = Job(
        owner="committee-1", action=JobAction.APPROVE, kind="correction", reason="", proposal=1
    )
    store = JobStore(database)
    job = store.start(store.add(job))
    with running(home, *replay, until="replay complete") as stack:
        assert "Proposal 1 is done: restated" in stack.run("oversight", "job", job.id).stdout
        with Client(stack.address("publication"), key=stack.key) as client:
            assert f"{CLOSE} was 130.00, and is 100.00" in next(client.notices("BRP-USD")).text
        stack.run("evidence", "BRP-USD", "--at", CLOSE, "--out", tmp_path / "evidence.json")
    assert "100.00" in truemark("verify", tmp_path / "evidence.json").stdout
    assert "each decision was approved" in stack.run("audit").stdout
    stack.run("export", "--start", "2018-01-17", "--end", "2018-01-17", "--out", tmp_path / "out")
    (exported,) = json.loads(next((tmp_path / "out").rglob("restatements.json")).read_text())
    (removed,) = exported["corrections"]["removed"]
    assert (removed["ids"], removed["prices"]) == (["2"], ["130"])
    database.engine.dispose()
