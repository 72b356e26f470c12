"""Levels are chained and signed as the manual says, and keys rotate."""

import logging
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from tests.libs.audit.books import Books, compact
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.databases import KINDS
from tests.support.logs import VENDOR, adopt, book, clock, event, listed, prices
from truemark.audit.verification import verify
from truemark.engine.clock import Mode
from truemark.engine.log import Origin, numbered
from truemark.engine.rulebook import to_json
from truemark.errors import InputError
from truemark.signing.keys import Keyring
from truemark.signing.signed_level import CheckFailedError


def around(*bodies):
    opening = [adopt(small("HODL5")), listed(day(15), A=(10, 6), B=(5, 8)), clock(day(17))]
    return logs.entries([*opening, *bodies, clock(day(19))])


def signers(books):
    return [level.proof.public_key for level in books.history("HODL5")]


@pytest.mark.parametrize("kind", KINDS)
def test_the_chain_can_be_rebuilt_from_the_manual(tmp_path, kind):
    rulebook = book("BRP-USD", "2024-01-15", price=VENDOR)
    days = [
        prices(day(15), BTC="7.125"),
        clock(day(15, "18:00")),
        prices(day(16), BTC=8),
        clock(day(17)),
    ]
    books = Books(tmp_path, logs.entries([adopt(rulebook), *days], Mode.SIMULATED), kind)
    rules = sha256(compact(msgspec.json.decode(to_json(rulebook)))).hexdigest()
    expected, previous = [(15, "7.125", "7.13"), (16, "8", "8.00")], bytes(32)
    for level, (date, price, rounded) in zip(books.history("BRP-USD"), expected, strict=True):
        priced = f"2024-01-{date}T00:00:00Z"
        holding = {"asset": "BTC", "units": "1", "price": price, "priced": priced}
        document = {
            "format": 1,
            "simulated": True,
            "rulebook_hash": rules,
            "rulebook_version": 1,
            "ticker": "BRP-USD",
            "time": f"2024-01-{date}T15:00:00Z",
            "is_close": True,
            "level": rounded,
            "unrounded": price,
            "status": "ok",
            "sequence": date - 14,
            "revision": 0,
            "holdings": [holding | {"observed": priced}],
        }
        assert level.proof.previous_hash == previous.hex()
        previous = sha256(previous + compact(document)).digest()
        assert level.proof.hash == previous.hex()
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(books.keyring.first().public_key))
        key.verify(bytes.fromhex(level.proof.signature), previous)


def test_another_log_of_the_same_inputs_gives_the_same_signatures(tmp_path):
    first = Books(tmp_path / "a", around())
    bodies = [entry.body for entry in around(clock(day(18)))[1:]]
    other = list(numbered("other", [Origin("other", Mode.REPLAY, 5, ""), *bodies]))
    second = Books(tmp_path / "b", other, keyring=first.keyring)
    assert len(first.levels) == 4
    assert first.history("HODL5") == second.history("HODL5")


def test_the_first_key_vouches_for_levels_before_and_after_a_rotation(tmp_path):
    keyring = Keyring(tmp_path / "keys")
    old, new = keyring.first().public_key, keyring.new().public_key
    books = Books(tmp_path, around(event("signing_key", day(17), token=new)), keyring=keyring)
    assert signers(books) == [old, old, new, new]
    for time, pinned in [(day(16), old), (day(19), old), (day(16), new)]:
        assert verify(books.evidence("HODL5", time), pinned).signer == new
    with pytest.raises(CheckFailedError, match="has not endorsed"):
        verify(books.evidence("HODL5", day(19)), keyring.new().public_key)
    assert books.audit(pinned=old).notes == []
    books.execute("UPDATE signing_keys SET endorsement = '' WHERE number = 2")
    for check in (books.audit, lambda: verify(books.evidence("HODL5", day(19)), old)):
        with pytest.raises(CheckFailedError, match="not endorsed"):
            check()


@pytest.mark.parametrize("token", ["ab" * 32, "not a key"])
def test_a_rotation_to_a_missing_key_leaves_the_old_one_signing(tmp_path, caplog, token):
    books = Books(tmp_path, around(event("signing_key", day(17), token=token)))
    assert signers(books) == [books.keyring.first().public_key] * 4
    assert [each.new_key for each in caplog.records if each.levelno == logging.ERROR] == [token]
    assert books.audit().notes == [f"the log brings in the key {token!r}, which never signed"]


def test_replicas_that_race_for_the_first_key_get_the_same(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        keys = set(pool.map(lambda _: Keyring(tmp_path).first().public_key, range(8)))
    (file,) = tmp_path.iterdir()
    assert len(keys) == 1
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_folder_that_gives_no_key_is_refused(tmp_path):
    (tmp_path / "a.pem").write_text("a note")
    with pytest.raises(InputError, match="not an unencrypted Ed25519"):
        Keyring(tmp_path).first()
    with pytest.raises(InputError, match="cannot make a signing key"):
        Keyring(tmp_path / "a.pem" / "keys").first()
