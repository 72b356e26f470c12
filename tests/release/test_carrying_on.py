"""A home that a release stopped in mid-run is started again with today's code."""

import json
import lzma
from itertools import zip_longest
from math import inf

import pytest

from tests.release.pinned import frames_answered, published
from tests.release.served import served, webhook
from truemark import Client


@pytest.fixture(scope="module")
def expected(release):
    """What the release itself made of the same home."""
    return json.loads(lzma.decompress((release / "carried_on.json.xz").read_bytes()))


@pytest.fixture(scope="module")
def posts(stored):
    with webhook(stored) as posts:
        yield posts


@pytest.fixture(scope="module")
def stack(stored, posts):
    with stored.up() as stack:
        yield stack


def test_each_step_goes_on_from_its_snapshot(stack, expected):
    assert frames_answered(stack) == expected["frames"]


def test_the_record_is_the_one_that_the_release_gave(stack, scenario, expected):
    found = published(stack, scenario["api_key"])
    for ticker, lines in expected["published"].items():
        # A level now has flags, which its hash covers, and so do the hashes of all after it.
        with Client(stack.address("publication"), scenario["api_key"]) as client:
            levels = list(client.history(ticker, with_revisions=True))
        flagged = min((each.sequence for each in levels if each.flags), default=inf)
        proofs = [each.sequence < flagged for each in levels]
        assert without_proofs(found[ticker], proofs) == without_proofs(lines, proofs), ticker


def without_proofs(lines, keep):
    return [
        line if kept else line.rsplit(" ", 2)[0]
        for line, kept in zip_longest(lines, keep, fillvalue=True)
    ]


def test_old_levels_get_the_same_evidence(stack, stored, scenario):
    for name in scenario["evidence"]:
        path = stored.folder / f"evidence/{name}.json"
        stored.run("evidence", *scenario["evidence"][name], "--out", "today.json", "--home", "home")
        today = stored.read("today.json")
        if today.pop("superseded_by", None):
            assert today | {"signature": None} == stored.read(path) | {"signature": None}, name
        else:
            assert (stored.folder / "today.json").read_text() == path.read_text(), name


def test_every_route_json_key_and_column_is_still_there(release, stack, stored, posts):
    pinned = (release / "served.txt").read_text().splitlines()
    assert sorted(set(pinned) - set(served(stack, stored, posts))) == []


def test_a_pending_proposal_is_carried_out_and_the_whole_record_audits(stack, stored, scenario):
    key = scenario["staff"]["compliance"]
    said = stored.run(
        "oversight", "approve", scenario["pending"], "--key", key, "--home", "home"
    ).stdout
    assert "done: logged 1 directive" in said
    said = stored.run("audit", "--home", "home", "--public-key", scenario["first_key"]).stdout
    assert "each decision was approved" in said
