"""A correction under a moving clock, and then the loss of the bus."""

import csv
import shutil
from datetime import datetime, timedelta

import pytest

from tests.support.stack import eventually, running
from truemark import Client

pytestmark = pytest.mark.long

# A fixing every second, so that no test waits long for a level.
QUICK = """\
extends = "BRP-USD"
ticker = "QUICK"
schedule.tick = "1s"
price = { every = "1s", window = "20s", partitions = 2, grace = "1s" }
"""


def ticks_on(stack):
    with Client(stack.address("publication"), key=stack.key) as client:
        eventually(lambda: any(i.latest and not i.latest.is_close for i in client.indices()))
        before = client.level("QUICK").time
        eventually(lambda: client.level("QUICK").time > before + timedelta(seconds=1))


def test_a_corrected_stack_carries_on_after_its_bus_is_deleted(tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK)
    home, index = tmp_path / "home", ("--index", tmp_path / "quick.toml")
    with running(home, *index) as stack:
        first, second, third = (
            stack.run("oversight", "staff", "add", f"{role}-1", "--role", role).stdout.strip()
            for role in ("operator", "compliance", "committee")
        )
        ticks_on(stack)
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
        before = stack.levels("QUICK", "--ticks")
        assert f"{close},QUICK,123.45,restated" in before
        assert stack.stop() == 0
    shutil.rmtree(home / "bus")
    with running(home, *index) as again:
        ticks_on(again)
        rows = again.levels("QUICK", "--ticks")
    assert rows.startswith(before)
    since = list(csv.reader(rows.splitlines()[before.count("\n") - 1 :]))
    times = [datetime.fromisoformat(row[0]) for row in since]
    assert len(times) > 2
    assert times == [times[0] + timedelta(seconds=n) for n in range(len(times))]
    assert "audit passed" in again.run("audit").stdout
