from decimal import Decimal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import example, given
from hypothesis import strategies as st

from truemark.engine.results import Holding, Level, Status
from truemark.signing.keys import SigningKey
from truemark.signing.signed_level import NO_HASH, check_proof, level_document, prove

KEY = SigningKey(Ed25519PrivateKey.from_private_bytes(bytes(32)))


@given(st.text())
@example("".join(map(chr, range(0x100))) + "\u2028\u2029\U0001f600")
def test_signer_and_verifier_spell_any_text_alike(text):
    holding = Holding(text, Decimal("1E-9"), Decimal(2), 0, 1)
    level = Level("A", 0, None, Status.OK, True, 2**63, 1, text, holdings=[holding])
    document = level_document(level, NO_HASH, simulated=False)
    proof = prove(document, NO_HASH, KEY)
    check_proof(document, proof)
    assert proof.public_key == KEY.public_key
