"""Faults of the disk under the embedded stack end in a clear message and a way back."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import httpx
import pytest

from tests.support.bus import flip_byte
from tests.support.shared import absent
from tests.support.stack import eventually, running
from truemark import Client

pytestmark = pytest.mark.long

QUICK = 'extends = "HODL5"\nticker = "QUICK"\nschedule.tick = "1s"\nprice.every = "1s"\n'


@pytest.fixture
def index(tmp_path):
    (rulebook := tmp_path / "quick.toml").write_text(QUICK)
    return "--index", rulebook


@pytest.fixture
def disk(tmp_path):
    """A file system of 500 MB, to be a home."""
    (folder := tmp_path / "home").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=500000000", "tmpfs", folder]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        absent(f"a small file system cannot be mounted: {done.stderr.strip()}")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(disk):
    """At one stroke, so that the next write of each process meets a full disk."""
    with (disk / "ballast").open("wb", buffering=0) as ballast:
        with suppress(OSError):
            os.posix_fallocate(ballast.fileno(), 0, shutil.disk_usage(disk).free - 2**20)
            ballast.seek(0, os.SEEK_END)
        with suppress(OSError):
            while True:
                ballast.write(bytes(2**16))
    yield
    (disk / "ballast").unlink()


def latest(stack):
    with Client(stack.address("publication"), key=stack.key) as client:
        return client.level("QUICK").sequence


def publishes(stack):
    before = latest(stack)
    eventually(lambda: latest(stack) > before + 2, "new levels")


def pid_of(stack, service):
    return stack.processes(service)[0].pid


def readiness(stack, service):
    return httpx.get(f"http://{stack.address(service, 'metrics')}/ready", trust_env=False).text


def test_it_runs_on_500_mb_and_waits_out_a_full_disk(disk, index):
    with running(disk, *index, environ={"TRUEMARK_ARCHIVE_SECONDS": "1"}) as stack:
        publishes(stack)
        free = stack.metric("oversight", "truemark_disk_free_bytes", volume="archive")
        assert 400e6 < free < 500e6
        with filled(disk):
            stack.wait_for(f"paused: the disk of {disk} has run out of space")
            os.kill(pid_of(stack, "selection"), signal.SIGKILL)
            eventually(lambda: "waiting: the bus" in readiness(stack, "pricing"))
            assert latest(stack)
        stack.wait_for("going on")
        publishes(stack)

        # A disk that is full only between two looks still leaves NATS unable to write.
        stack.process.send_signal(signal.SIGSTOP)
        with filled(disk):
            eventually(lambda: "no space left" in stack.logs("nats").rpartition("is ready")[2])
        stack.process.send_signal(signal.SIGCONT)
        eventually(lambda: stack.output.count("going on") == 2, "NATS to start again")
        publishes(stack)
        assert stack.stop() == 0
        assert "Traceback" not in stack.output + stack.logs()

    (ballast := disk / "ballast").touch()
    os.posix_fallocate(descriptor := os.open(ballast, os.O_WRONLY), 0, 450 * 10**6)
    os.close(descriptor)
    with running(disk, *index, until="paused") as again:
        ballast.unlink()
        again.wait_for("ready")
        publishes(again)
    assert "audit passed" in again.run("audit").stdout


def test_a_damaged_snapshot_and_lost_segments_cost_nothing(tmp_path, index):
    home = tmp_path / "home"
    often = {
        "TRUEMARK_SNAPSHOT_EVERY": "3",
        "TRUEMARK_ARCHIVE_SECONDS": "1",
        "TRUEMARK_TRIM_SECONDS": "2",
    }
    with running(home, *index, environ=often) as stack:
        for _ in range(3):
            publishes(stack)
    flip_byte(home, "OBJ_truemark-pricing", b'"description')
    for segment in sorted(home.glob("archive/input/*/*"))[-5:]:
        segment.unlink()
    with running(home, *index, environ=often) as again:
        again.wait_for("warning from pricing: a snapshot is damaged")
        publishes(again)
        assert "a snapshot is damaged" in again.run("status").stdout
    assert "archiving them again from the bus" in again.logs("oversight")
    assert "audit passed" in again.run("audit").stdout


def test_it_says_what_is_stuck_and_that_nothing_is_archived(tmp_path, index):
    home = tmp_path / "home"
    home.mkdir()
    (home / "archive").touch()
    environ = {"TRUEMARK_ARCHIVE_SECONDS": "1", "TRUEMARK_MAX_LAG_SECONDS": "3"}
    with running(home, *index, environ=environ) as stack:
        os.kill(pricing := pid_of(stack, "pricing"), signal.SIGSTOP)
        eventually(lambda: "s behind" in readiness(stack, "selection"), "selection to be unready")
        stack.wait_for("warning from oversight: nothing has been archived for")
        assert "archive cannot be written: Not a directory" in stack.output
        stack.wait_for("pricing is not ready after")
        stack.wait_for("selection is not ready after")
        assert "it is waiting for its backlog to clear" in stack.output
        # Issuers can still read, and the staff can still act.
        assert {readiness(stack, each) for each in ("publication", "oversight")} == {"ok\n"}
        os.kill(pricing, signal.SIGCONT)
        (home / "archive").unlink()
        stack.wait_for("selection is ready")
    assert "audit passed" in stack.run("audit").stdout
