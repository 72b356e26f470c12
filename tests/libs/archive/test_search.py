"""The archive shows damage, and is searched without being read from its start."""

from dataclasses import replace
from itertools import accumulate

import polars as pl
import pytest

from tests.libs.audit.books import messages, write_archive
from tests.support import logs
from tests.support.logs import clock, event, trade
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, DamagedError, End
from truemark.archive.store import FolderStore

# The origin is at position 1 and the directive at 2. The clock reaches 10n at position 2n + 2.
STEPS = [body for n in range(1, 200) for body in (trade(10 * n - 5, n), clock(10 * n))]
LOGGED = messages(logs.entries([event("freeze", 0), *STEPS]))


class Counting(FolderStore):
    reads = 0

    def __init__(self, root):
        super().__init__(root)
        self.listed = set()

    def names(self, folder):
        self.listed.add(folder)
        return super().names(folder)

    def read(self, path):
        self.reads += 1
        return super().read(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The first 390 messages, in 130 segments."""
    folder = tmp_path_factory.mktemp("archive")
    write_archive(folder, LOGGED[:390], size=3)
    return folder


@pytest.mark.parametrize(
    ("time", "position"), [(1, 4), (1000, 202), (1001, 204), (1941, 392), (1990, 400), (1991, None)]
)
def test_a_clock_entry_is_found_by_halving(folder, time, position):
    store = Counting(folder)
    assert LogSearch(Archive(store), 390, LOGGED[390:]).reaching(time) == position
    assert store.reads <= 12


def test_a_rare_kind_is_found_without_the_segments_between(folder):
    store = Counting(folder)
    found = LogSearch(Archive(store), 390, LOGGED[390:]).back(400, ["directive"])
    assert [position for position, _ in found] == [2]
    assert store.reads == 2


def test_a_recent_time_costs_the_same_in_an_older_log(tmp_path):
    log, reads = messages(logs.entries(map(clock, range(1, 12_000)))), []
    for count in (2000, 12_000):
        write_archive(tmp_path / str(count), log[:count], size=200)
        store = Counting(tmp_path / str(count))
        assert LogSearch(Archive(store), count).reaching(count - 500) == count - 499
        reads.append(store.reads)
    assert reads[0] == reads[1]
    assert LogSearch(Archive(store), count).reaching(7) == 8


def test_only_the_folders_that_are_needed_are_listed(tmp_path):
    archive, store = Archive(FolderStore(tmp_path)), Counting(tmp_path)
    for first in (1, 1_000_001, 2_999_999):
        log = [replace(each, position=first + n) for n, each in enumerate(LOGGED[:6])]
        end = archive.append(archive.append(End(first - 1), log[:3]), log[3:])
    assert list(Archive(store).messages(3_000_000)) == log[2:]
    assert list(Archive(store).back(3_000_001, ["directive"], 2_999_999)) == [log[1]]
    assert Archive(store).end() == end
    assert store.listed == {"input", "input/00000002", "input/00000003"}


def test_the_end_at_a_position_is_what_the_messages_up_to_it_give(folder):
    archive = Archive(FolderStore(folder))
    expected = list(accumulate(LOGGED[:8], End.then, initial=End()))
    assert [archive.end_at(position) for position in range(9)] == expected
    with pytest.raises(DamagedError, match="position 391 is missing"):
        archive.end_at(391)


def test_a_segment_within_another_shows(tmp_path):
    write_archive(tmp_path, LOGGED[:8], size=4)
    archive = Archive(FolderStore(tmp_path))
    archive.append(End(1), LOGGED[1:2])
    with pytest.raises(DamagedError, match=r"02\.parquet overlaps"):
        list(archive.messages())


def test_a_span_runs_from_the_bus_into_the_archive(folder):
    found = LogSearch(Archive(FolderStore(folder)), 390, LOGGED[390:]).back(
        394, ["trades"], after=385
    )
    assert [position for position, _ in found] == [393, 391, 389, 387]


def test_a_restarted_writer_and_a_segment_without_its_note_lose_nothing(tmp_path):
    archive = Archive(FolderStore(tmp_path))
    for start in (0, 3, 6, 9):
        archive.append(archive.end(), LOGGED[start : start + 3])
    assert list(archive.back(12, ["directive"])) == [LOGGED[1]]
    last = max(tmp_path.glob("input/*/*"))
    pl.read_parquet(last.read_bytes()).write_parquet(last)
    assert list(Archive(FolderStore(tmp_path)).back(12, ["directive"])) == [LOGGED[1]]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda rows: rows.with_columns(pl.col("received") + 1), "position 4 was altered"),
        (lambda rows: rows.filter(pl.col("position") != 5), "position 5 is missing"),
        (lambda rows: rows.drop("chain"), "not a whole segment"),
    ],
)
def test_a_changed_segment_shows(tmp_path, change, found):
    write_archive(tmp_path, LOGGED[:9], size=3)
    second = sorted(tmp_path.glob("input/*/*"))[1]
    change(pl.read_parquet(second.read_bytes())).write_parquet(second)
    with pytest.raises(DamagedError, match=found):
        list(Archive(FolderStore(tmp_path)).messages())
