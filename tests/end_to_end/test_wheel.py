"""A built wheel holds all that the commands need, outside the checkout."""

import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support.shared import ROOT
from tests.support.small_index import write_samples
from tests.support.stack import clean_environ, running

pytestmark = pytest.mark.long


def test_backtest_and_up_run_from_a_wheel(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    # A bare environment that borrows the dependencies, but not the link to the checkout.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    zipfile.ZipFile(wheel).extractall(packages)
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    command = tmp_path / "truemark"
    command.write_text(f'#!/bin/sh\nexec "{tmp_path}/venv/bin/python" -m truemark "$@"\n')
    command.chmod(0o755)
    environ = {"PATH": f"{sysconfig.get_path('scripts')}:/usr/bin:/bin"}

    def run(*words):
        options = {"cwd": tmp_path, "env": clean_environ(environ), "text": True}
        return subprocess.check_output(words, **options)

    where = run(tmp_path / "venv/bin/python", "-c", "import truemark; print(truemark.__file__)")
    assert where.startswith(str(packages))
    write_samples(tmp_path)
    run(command, "backtest", "pair.toml", "--data", "market.csv", "--out", "out")
    levels = (tmp_path / "out" / "levels.csv").read_text()
    assert levels.endswith("2021-03-03T00:00:00Z,PAIR,85.00,ok\n")
    replay = ("--replay", "market.csv", "--index", "pair.toml")
    with running(
        tmp_path / "home", *replay, command=command, environ=environ, until="replay complete"
    ) as stack:
        assert stack.levels("PAIR") == levels
