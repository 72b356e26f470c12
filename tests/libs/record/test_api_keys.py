import pytest
from sqlalchemy import select

from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.record.tables import api_keys


def test_a_key_is_kept_only_as_a_hash_until_it_is_revoked(record):
    keys = ApiKeys(record.database)
    key_id, key = keys.create("Fund", ["LYCI", "HODL5"], calls_per_minute=7, streams=2)
    other_id, other = record.key()

    with record.database.reading() as connection:
        stored = str(connection.execute(select(api_keys)).all())
    assert key_id in stored
    assert key[-32:] not in stored
    found = keys.find(key)
    assert (found.tickers, found.calls_per_minute, found.streams) == ({"HODL5", "LYCI"}, 7, 2)
    assert keys.find(other).tickers is None
    for wrong in (key[:-1], key[:-64] + other[-64:], key_id, "", "\ud800"):
        assert keys.find(wrong) is None

    keys.revoke(key_id)
    first = keys.find(key).revoked
    keys.revoke(key_id)
    assert keys.find(key).revoked == first >= found.created
    assert keys.in_force([key_id, other_id, "gone"]) == {other_id}

    for name, tickers in ((" ", None), ("a\nb", None), ("x" * 101, None), ("Fund", ["A,B"])):
        with pytest.raises(InputError):
            keys.create(name, tickers, calls_per_minute=1, streams=1)
    assert [each.id for each in keys.all()] == [key_id, other_id]
