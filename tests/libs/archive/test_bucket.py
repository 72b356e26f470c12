"""The archive in S3 behaves as one in a folder does."""

import pytest

from tests.libs.audit.books import messages
from tests.support import logs
from tests.support.baskets import day
from tests.support.buckets import aimed_at, new_bucket, serving_s3
from truemark.archive.segments import Archive, End
from truemark.archive.store import open_store
from truemark.errors import InputError


@pytest.fixture(scope="module")
def s3():
    with serving_s3() as port, aimed_at(port):
        yield


@pytest.mark.parametrize("prefix", ["", "/", "/indices/live/"])
def test_a_log_comes_back_and_a_second_writer_changes_nothing(s3, prefix):
    archive = Archive(open_store(new_bucket() + prefix))
    log = messages(logs.entries([logs.clock(day(n)) for n in range(1, 6)]))
    assert archive.end() == End()
    middle = archive.append(End(), log[:4])
    end = archive.append(middle, log[4:])
    assert archive.append(middle, log[4:5]) is None
    assert (list(archive.messages()), archive.end()) == (log, end)


def test_a_folder_lists_only_its_own(s3):
    bucket = new_bucket()
    store, neighbour = open_store(f"{bucket}/live"), open_store(f"{bucket}/live-2")
    for path in ("a/2", "a/1", "a/b/3", "ab"):
        assert store.create(path, b"x")
    assert (store.names(""), store.names("a")) == (["a", "ab"], ["1", "2", "b"])
    assert neighbour.names("") == []
    with pytest.raises(FileNotFoundError):
        neighbour.read("ab")


@pytest.mark.parametrize(
    ("place", "said"),
    [("s3://absent/x", "NoSuchBucket"), ("s3://", "BUCKET/PREFIX"), ("gs://x", "BUCKET/PREFIX")],
)
def test_a_wrong_place_is_named(s3, place, said):
    with pytest.raises(InputError, match=said):
        open_store(place).names("")
