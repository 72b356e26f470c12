"""Backtests and price series write the bytes that a release wrote."""

import json

import pytest
from typer.testing import CliRunner

from tests.release.internals import app
from tests.release.pinned import RELEASES, digests

CASES = [
    pytest.param(release, line, files, id=f"{release.name} {line}")
    for release in RELEASES
    for line, files in json.loads((release / "outputs.json").read_text()).items()
]


@pytest.mark.parametrize(("release", "line", "files"), CASES, indirect=["release"])
def test_a_command_writes_the_same_bytes(stored, line, files, tmp_path, monkeypatch):
    monkeypatch.chdir(stored.folder)
    out = tmp_path / "prices.csv" if line.startswith("prices") else tmp_path
    # In this process: starting one for each command would take longer than all their work.
    done = CliRunner().invoke(app, [*line.split(), "--out", str(out)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    found = digests(tmp_path)
    assert {name: found.get(name) for name in files} == files
