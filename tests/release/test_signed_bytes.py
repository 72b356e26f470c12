"""Release 0.1.0 wrote `signed_format_1.json`. It has each signed key both set and left out."""

import json

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.release.pinned import HERE
from truemark.audit.evidence import RECOMPUTATION
from truemark.signing.canonical_json import AS_IS, TIME, JsonLayout, canonical
from truemark.signing.keys import SigningKey
from truemark.signing.layouts import LEVEL
from truemark.signing.signed_level import hash_of_rulebook, level_document, prove

VECTORS = json.loads((HERE / "signed_format_1.json").read_text())
KEY = SigningKey(Ed25519PrivateKey.from_private_bytes(bytes(32)))


@pytest.mark.parametrize("vector", VECTORS["levels"], ids=lambda each: each["fields"]["status"])
def test_a_level_has_the_same_bytes_hash_and_signature(vector):
    level = msgspec.convert(vector["fields"], LEVEL.kind)
    rulebook_hash = hash_of_rulebook(vector["rulebook"])
    document = level_document(level, rulebook_hash, simulated=vector["simulated"])
    assert canonical(document).decode() == vector["bytes"]
    proof = prove(document, vector["proof"]["previous_hash"], KEY)
    assert msgspec.to_builtins(proof) == vector["proof"]
    assert LEVEL.read(json.loads(vector["bytes"])) == level


@pytest.mark.parametrize(
    "vector", VECTORS["recomputations"], ids=lambda each: each["fields"]["mode"]
)
def test_the_inputs_in_evidence_have_the_same_bytes(vector):
    parts = msgspec.convert(vector["fields"], RECOMPUTATION.kind)
    assert canonical(RECOMPUTATION.write(parts)).decode() == vector["bytes"]
    assert RECOMPUTATION.read(json.loads(vector["bytes"])) == parts


@pytest.mark.parametrize(
    "fields",
    [
        pytest.param([("instant", int), ("note", str, "")], id="renamed"),
        pytest.param([("time", int), ("note", str, ""), ("more", int, 0)], id="added"),
        pytest.param([("time", int)], id="removed"),
        pytest.param([("time", int), ("note", str, "none")], id="another default"),
    ],
)
def test_a_layout_refuses_a_struct_that_has_changed(fields):
    keys = {"time": TIME, "note": AS_IS.unless("")}
    before = msgspec.defstruct("Before", [("time", int), ("note", str, "")])
    assert JsonLayout(before, **keys).write(before(0)) == {"time": "1970-01-01T00:00:00Z"}
    with pytest.raises(TypeError, match="stored format"):
        JsonLayout(msgspec.defstruct("After", fields), **keys)
