"""Backtests and price series write the bytes that a release wrote."""

import json

import pytest

from tests.release.pinned import RELEASES, digests

CASES = [
    pytest.param(release, line, files, id=f"{release.name} {line}")
    for release in RELEASES
    for line, files in json.loads((release / "outputs.json").read_text()).items()
]


@pytest.mark.parametrize(("release", "line", "files"), CASES, indirect=["release"])
def test_a_command_writes_the_same_bytes(stored, line, files, tmp_path):
    out = tmp_path / "prices.csv" if line.startswith("prices") else tmp_path
    stored.run(*line.split(), "--out", out)
    found = digests(tmp_path)
    assert {name: found.get(name) for name in files} == files
