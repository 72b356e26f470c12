"""A pinned release's folder, and what is done to its files both when pinning and when testing."""

import json
import os
import subprocess
import tarfile
from contextlib import chdir, contextmanager
from hashlib import sha256
from pathlib import Path
from unittest import mock

from typer.testing import CliRunner

from tests.release.internals import app
from tests.support.stack import TRUEMARK, clean_environ, running
from truemark import Client

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/stored.tar.xz"))
STEPS = ("pricing", "selection", "calculation")


class Stored:
    """What a user of a release has on disk, and the `truemark` command that is used on it."""

    def __init__(self, folder, command=TRUEMARK):
        self.folder, self.command = folder, command

    @classmethod
    def unpacked(cls, release, folder, command=TRUEMARK, name="stored"):
        with tarfile.open(release / f"{name}.tar.xz") as packed:
            packed.extractall(folder, filter="data")
        return cls(folder, command)

    def read(self, name):
        return json.loads((self.folder / name).read_bytes())

    def run(self, *arguments, status=0):
        """In the folder, so that no path of the machine is stored."""
        arguments = list(map(str, arguments))
        with chdir(self.folder), mock.patch.dict(os.environ, clean_environ(), clear=True):
            if self.command == TRUEMARK:
                # Starting a process for each command would double the time of these tests.
                done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                code = done.exit_code
            else:
                done = subprocess.run([self.command, *arguments], capture_output=True, text=True)
                code = done.returncode
        assert code == status, done.stdout + done.stderr
        return done

    @contextmanager
    def up(self, home="home", until="replay complete", **settings):
        environ = {f"TRUEMARK_{name.upper()}": str(value) for name, value in settings.items()}
        options = self.read("scenario.json")["up"]
        with running(
            self.folder / home, *options, environ=environ, command=self.command, until=until
        ) as stack:
            yield stack


def published(stack, key):
    """Each index's record, as lines. A level's hash covers its workings and all levels before."""
    found = {}
    with Client(stack.address("publication"), key) as client:
        for ticker in (index.ticker for index in client.indices()):
            levels = client.history(ticker, with_revisions=True, with_workings=True)
            found[ticker] = [
                f"{each.time:%FT%TZ} r{each.revision} #{each.sequence} v{each.rulebook_version} "
                f"{each.level} {each.status} {each.proof.hash[:12]} {each.proof.signature[:8]}"
                for each in levels
            ]
            if client.rulebook(ticker).rules["level"]["formula"] == "fixing":
                continue
            found[ticker] += [
                f"{each.time:%FT%TZ} r{each.revision} {each.reason}: "
                + ", ".join(f"{member.units} {member.asset}" for member in each.constituents)
                for each in client.compositions(ticker)
            ]
            found[ticker] += [
                f"{each.time:%FT%TZ} review: "
                + ", ".join(f"{v.asset} {v.rank} {v.weight}" for v in each.verdicts)
                for each in client.reviews(ticker)
            ]
    return found


def frames_answered(stack):
    """The clock entries that each step has answered since it started."""
    return {step: stack.metric(step, "truemark_frame_seconds_count") for step in STEPS}


def digests(folder):
    return {
        path.relative_to(folder).as_posix(): sha256(path.read_bytes()).hexdigest()
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    }
