"""Old segments are merged into packs, and no reader can tell."""

from dataclasses import replace
from itertools import islice, zip_longest
from zipfile import ZipFile

import pytest

from tests.libs.audit.books import messages, write_archive
from tests.support import logs
from tests.support.buckets import aimed_at, new_bucket, serving_s3
from truemark.archive.packing import Packer
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, DamagedError, End
from truemark.archive.store import FolderStore, open_store
from truemark.engine.instants import DAY, HOUR
from truemark.errors import InputError

# Four days, each of three segments with two messages. The clock reaches n at position n + 1.
LOG = [
    replace(each, received=4 * HOUR * n)
    for n, each in enumerate(messages(logs.entries(map(logs.clock, range(1, 24)))))
]
PACKED = ["1.zip", "7.zip", "13.zip", "19.parquet", "21.parquet", "23.parquet"]


@pytest.fixture
def archive(tmp_path):
    write_archive(tmp_path, LOG, size=2)
    return Archive(FolderStore(tmp_path))


def pack(archive, before=3 * DAY, **options):
    return len(list(Packer(archive, **options).steps(before)))


def files(archive):
    return [name.lstrip("0") for name in archive.store.names("input/00000000")]


def file(folder, name):
    return next(folder.glob(f"input/*/*00{name}"))


def flip(path, data):
    content = bytearray(path.read_bytes())
    content[content.index(data) + len(data) // 2] ^= 1
    path.write_bytes(content)


def test_each_day_that_has_ended_becomes_a_zip_of_the_same_bytes(archive, tmp_path):
    originals = {path.name: path.read_bytes() for path in sorted(tmp_path.glob("input/*/*"))[3:6]}
    ends = [archive.end_at(position) for position in range(25)]
    pack(archive, before=4 * DAY - 1)
    assert files(archive) == PACKED
    with ZipFile(file(tmp_path, "7.zip")) as found:
        assert {name: found.read(name) for name in found.namelist()} == originals
    assert [archive.end_at(position) for position in range(25)] == ends
    assert all(list(archive.messages(after)) == LOG[after:] for after in (0, 5, 6, 7, 18, 24))
    assert LogSearch(archive, 24).reaching(9) == 10


def test_a_pack_is_closed_at_its_size_and_the_last_segment_stays(archive, tmp_path):
    pack(archive, before=9 * DAY, pack_bytes=file(tmp_path, "1.parquet").stat().st_size * 3 // 2)
    assert files(archive) == [*(f"{n}.zip" for n in (1, 5, 7, 11, 13, 17, 19)), "23.parquet"]
    end = archive.end()
    file(tmp_path, "23.parquet").unlink()
    assert archive.append(archive.end(), LOG[22:]) == end


def test_a_pack_holds_only_its_own_folder(archive, monkeypatch, tmp_path):
    monkeypatch.setattr("truemark.archive.segment_files._POSITIONS_PER_FOLDER", 10)
    write_archive(tmp_path / "small", LOG, size=2)
    pack(archive := Archive(FolderStore(tmp_path / "small")))
    assert sorted(int(path.stem) for path in tmp_path.glob("small/*/*/*.zip")) == [1, 7, 11, 13]
    assert list(archive.messages()) == LOG


@pytest.mark.parametrize("stopped_after", range(1, 11))
def test_a_packer_may_stop_after_any_step(archive, monkeypatch, stopped_after):
    monkeypatch.setattr("truemark.archive.packing._REMOVED_AT_A_TIME", 1)
    assert len(list(islice(Packer(archive).steps(3 * DAY), stopped_after))) == stopped_after
    assert list(archive.messages()) == LOG
    pack(archive)
    assert (files(archive), list(archive.messages())) == (PACKED, LOG)


@pytest.mark.parametrize(("paused_after", "ahead_by"), [(1, 0), (1, 4), (1, 30), (3, 30), (5, 3)])
def test_two_packers_that_would_cut_differently_agree(archive, paused_after, ahead_by):
    slow, quick = Packer(archive).steps(3 * DAY), Packer(archive, pack_bytes=1).steps(3 * DAY)
    list(islice(slow, paused_after))
    list(islice(quick, ahead_by))
    for _ in zip_longest(slow, quick):
        assert archive.end_at(2).position == 2
    assert [name for name in files(archive) if "parquet" in name] == PACKED[3:]
    assert list(archive.messages()) == LOG


def test_readers_go_on_when_their_segments_are_packed_under_them(archive):
    forwards, backwards = archive.messages(), archive.back(18, ["clock"])
    assert (next(forwards), next(backwards)) == (LOG[0], LOG[17])
    pack(archive)
    assert (list(forwards), list(backwards)) == (LOG[1:], LOG[16:0:-1])


def test_the_draft_of_a_killed_packer_is_removed(archive, tmp_path):
    folder = file(tmp_path, "1.parquet").parent
    left, in_use = folder / f".{1:014d}.zip.a.draft", folder / f".{25:014d}.parquet.b.draft"
    left.touch()
    in_use.touch()
    pack(archive)
    assert list(folder.glob(".*")) == [in_use]


def test_a_segment_whose_hashes_do_not_follow_is_not_packed(archive, tmp_path):
    file(tmp_path, "9.parquet").unlink()
    archive.append(End(8, b"another log"), LOG[8:10])
    with pytest.raises(DamagedError, match="position 9 was altered"):
        pack(archive)
    assert files(archive)[:3] == ["1.zip", "7.parquet", "9.parquet"]


def test_a_pack_that_was_written_wrongly_replaces_nothing(archive, tmp_path):
    list(islice(Packer(archive).steps(DAY), 4))
    flip(file(tmp_path, "1.zip"), file(tmp_path, "5.parquet").read_bytes())
    with pytest.raises(DamagedError, match=r"01\.zip cannot be read: Bad CRC"):
        pack(archive)
    assert list(archive.messages()) == LOG
    file(tmp_path, "1.zip").unlink()
    pack(archive)
    assert files(archive) == PACKED


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda data: data[:-40], r"07\.zip cannot be read"),
        (lambda data: b"", r"07\.zip cannot be read"),
        (lambda data: data[100:], r"07\.zip cannot be read"),
        (lambda data: data.replace(b"format=1", b"format=2"), "format 2, from a later release"),
        (lambda data: data.replace(b"07.parquet", b"08.parquet"), "does not begin at position 7"),
    ],
)
def test_a_changed_pack_is_named(archive, tmp_path, change, found):
    pack(archive)
    path = file(tmp_path, "7.zip")
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=found):
        list(archive.messages())


@pytest.mark.long
def test_a_bucket_is_packed_and_read_by_range():
    with serving_s3() as port, aimed_at(port):
        archive, end = Archive(open_store(new_bucket())), End()
        for start in range(0, 8, 2):
            end = archive.append(end, LOG[start : start + 2])
        assert archive.store.why_files_stay() == ""
        pack(archive)
        assert (files(archive), list(archive.messages())) == (["1.zip", "7.parquet"], LOG[:8])
        assert archive.store.read_range("input/00000000/00000000000001.zip", 1, 3) == b"K\3\4"
