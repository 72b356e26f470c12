import json
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator

from tests.support.shared import ROOT
from truemark.rulebooks.schema import editor_schema

SCHEMA = json.loads((ROOT / "docs" / "rulebook.schema.json").read_text(encoding="utf-8"))
FILES = sorted([*ROOT.glob("libs/truemark/rulebooks/builtin/*"), *ROOT.glob("examples/*.toml")])


def is_valid(text):
    """Editors hand a TOML date or time to the schema as text."""
    document = json.loads(json.dumps(tomllib.loads(text), default=lambda at: at.isoformat()))
    checker = Draft202012Validator.FORMAT_CHECKER
    return Draft202012Validator(SCHEMA, format_checker=checker).is_valid(document)


def test_the_shipped_schema_is_current():
    Draft202012Validator.check_schema(SCHEMA)
    advice = "run: truemark rulebook schema > docs/rulebook.schema.json"
    assert json.loads(json.dumps(editor_schema())) == SCHEMA, advice


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_built_in_rulebooks_and_examples_validate(path):
    assert is_valid(path.read_text())


@pytest.mark.parametrize(
    "text",
    [
        "tiker = 1",
        'price.method = "vwap"',
        'schedule.tick = "20"',
        "selection.count = 0",
        'weighting = { scheme = "equal", cap = 0.3 }',
    ],
)
def test_the_schema_marks_mistakes(text):
    assert not is_valid(text)


def test_the_manual_names_every_key():
    manual = (ROOT / "docs" / "analysts" / "rulebooks.md").read_text(encoding="utf-8")
    keys = {key for part in SCHEMA["$defs"].values() for key in part["properties"]}
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual)))) == set()
