"""A correction under a moving clock, checkpoints, and then the loss of the bus."""

import csv
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from tests.support.stack import eventually, running, truemark
from truemark import Client
from truemark.runtime.bus import INPUT

pytestmark = pytest.mark.long

# A fixing every second, so that no test waits long for a level.
QUICK = """\
extends = "BRP-USD"
ticker = "QUICK"
schedule.tick = "1s"
price = { every = "1s", window = "20s", partitions = 2, grace = "1s" }
"""
OFTEN = {
    "TRUEMARK_CHECKPOINT_SECONDS": "4",
    "TRUEMARK_ARCHIVE_SECONDS": "1",
    "TRUEMARK_SNAPSHOT_EVERY": "2",
}


def in_record(home, sql):
    with closing(sqlite3.connect(home / "record.db", timeout=30)) as record, record:
        return record.execute(sql).fetchall()


def next_checkpoint(home):
    """Wait for one that is past the record's present end, is signed, and can rebuild a bus."""
    ((head,),) = in_record(home, "SELECT position FROM origin")

    def has_come(suffix):
        paths = home.glob(f"archive/checkpoints/*.{suffix}")
        return any(int(path.name[:14]) >= head for path in paths)

    eventually(lambda: has_come("json") and has_come("surveillance"), "a checkpoint")


def ticks_on(stack):
    with Client(stack.address("publication"), key=stack.key) as client:
        eventually(lambda: any(i.latest and not i.latest.is_close for i in client.indices()))
        before = client.level("QUICK").time
        eventually(lambda: client.level("QUICK").time > before + timedelta(seconds=1))


def test_a_corrected_stack_carries_on_after_its_bus_is_deleted(tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK)
    home, index = tmp_path / "home", ("--index", tmp_path / "quick.toml")
    with running(home, *index, environ=OFTEN) as stack:
        first, second, third = (
            stack.run("oversight", "staff", "add", f"{role}-1", "--role", role).stdout.strip()
            for role in ("operator", "compliance", "committee")
        )
        ticks_on(stack)
        next_checkpoint(home)
        close = stack.levels("QUICK").splitlines()[-2].split(",")[0]
        after = (datetime.fromisoformat(close) + timedelta(seconds=1)).isoformat()
        (events := tmp_path / "events.csv").write_text(
            f"time,event,asset,amount\n{close},override_price,BTC,123.45\n{after},release_price,BTC,\n"
        )
        stack.run("oversight", "correct", "--data", events, "--reason", "Agreed", "--key", first)
        stack.run("oversight", "approve", 1, "--key", second)
        said = stack.run("oversight", "approve", 1, "--key", third).stdout
        assert "is done" in said
        assert "levels revised: 1," in said
        ticks_on(stack)
        next_checkpoint(home)
        before = stack.levels("QUICK", "--ticks")
        assert f"{close},QUICK,123.45,restated" in before
        assert stack.stop() == 0
    shutil.rmtree(home / "bus")
    with running(home, *index, environ=OFTEN) as again:
        ticks_on(again)
        rows = again.levels("QUICK", "--ticks")
        assert "rebuilding the bus from a checkpoint" in again.logs("oversight")
        assert again.on_bus(lambda bus: bus.stream_info(INPUT)).state.first_seq > 1
        next_checkpoint(home)
    assert "it arrived at" in truemark("audit", "--home", home).stdout

    with running(home, *index, environ=OFTEN) as tampered:
        in_record(home, "INSERT INTO periodic_reviews VALUES (1, 'QUICK', 0, 'nobody', 'fine')")
        query = "SELECT summary FROM cases WHERE kind = 'audit_failed'"
        eventually(lambda: in_record(home, query), "a case")
        assert "periodic review 1 was invented" in in_record(home, query)[0][0]
        assert "audit_failed" in tampered.run("oversight", "cases").stdout
    in_record(home, "DELETE FROM periodic_reviews")
    assert rows.startswith(before)
    since = list(csv.reader(rows.splitlines()[before.count("\n") - 1 :]))
    times = [datetime.fromisoformat(row[0]) for row in since]
    assert len(times) > 2
    assert times == [times[0] + timedelta(seconds=n) for n in range(len(times))]
    assert "audit passed" in again.run("audit").stdout
