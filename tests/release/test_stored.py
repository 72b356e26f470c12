"""What was stored with a release opens whole, and still audits and verifies."""

import json
import re

import pytest

from tests.release.pinned import HERE, Stored, digests
from truemark.record.catalog import PUBLIC, Catalog
from truemark.record.database import Database
from truemark.stack.home import Home


def counts(audit):
    """Of levels, compositions, reviews, rulebooks, log entries and actions."""
    return re.findall(r"\b[\d,]+ (?:levels|compositions|reviews|rulebooks|log|actions)", audit)


def test_the_home_audits_as_it_did(stored, scenario):
    said = stored.run("audit", "--home", "home", "--public-key", scenario["first_key"]).stdout
    assert counts(said) == counts(scenario["audit"])
    assert len(counts(said)) == 6


def test_a_home_whose_rebalance_was_not_the_announced_one_still_audits(tmp_path):
    stored = Stored.unpacked(HERE / "0.1.0", tmp_path, name="new_version")
    assert "audit passed" in stored.run("audit", "--home", "home").stdout
    database = Database(Home(tmp_path / "home").database_url)
    database.migrate()
    catalog = Catalog(database, PUBLIC)
    (announced,) = catalog.pro_formas("HODL5").released
    used = catalog.compositions("HODL5", limit=1)[0].constituents
    largest = max(float(each.weight) for each in announced.targets)
    assert max(float(each.target_weight) for each in used) <= 0.35 < largest
    assert "audit passed" in stored.run("audit", "--home", "home").stdout


def test_it_gets_its_checkpoints_and_is_audited_from_them(stored, scenario):
    stored.run("restore", "backup", "--home", "older")
    said = stored.run("checkpoint", "--home", "older").stdout
    assert "signed checkpoint" in said
    digest = said.splitlines()[0].rpartition(" ")[2]
    said = stored.run("audit", "--home", "older", "--checkpoint", digest).stdout
    assert (counts(said), digest in said) == (counts(scenario["audit"]), True)


def test_the_backup_restores_and_audits(stored, scenario):
    stored.run("restore", "backup", "--home", "restored")
    said = stored.run("audit", "--home", "restored", "--public-key", scenario["first_key"]).stdout
    assert counts(said) == counts(scenario["audit"])
    assert digests(stored.folder / "restored/signing") == digests(stored.folder / "home/signing")


def test_the_export_matches_its_manifest_and_is_made_the_same_today(stored, scenario):
    stored.run("export", *scenario["export"], "--out", "today", "--home", "home")
    listed = {}
    for folder in ("export", "today"):
        files = stored.read(f"{folder}/manifest.json")["files"]
        listed[folder] = {each["name"]: each["sha256"] for each in files}
        found = digests(stored.folder / folder)
        del found["manifest.json"]
        assert found == listed[folder]
    assert {name: listed["today"].get(name) for name in listed["export"]} == listed["export"]


@pytest.mark.parametrize("formula", ["fixing", "divisor", "units", "chained"])
def test_evidence_verifies(stored, scenario, formula):
    expected = {name: line for name, line in scenario["verified"].items() if formula in name}
    assert expected
    for name, line in expected.items():
        said = stored.run("verify", f"evidence/{name}.json", "--public-key", scenario["first_key"])
        assert said.stdout.splitlines()[0] == line


@pytest.mark.parametrize(
    ("name", "part", "key"),
    [("fixing", "level", "level"), ("chained", "recomputation", "rulebook_position")],
)
def test_tampered_evidence_does_not(stored, name, part, key):
    evidence = stored.read(f"evidence/{name}.json")
    evidence[part][key] *= 2
    (stored.folder / "tampered.json").write_text(json.dumps(evidence))
    assert "not as it was signed" in stored.run("verify", "tampered.json", status=1).stderr
