"""Folders, archives and size limits."""

import gzip

import pytest

from tests.libs.readers.samples import TRADE_ROWS, TRADES, said, zipped
from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.reader import read_dataset

GZIPPED = gzip.compress(TRADES.encode())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv.gz", GZIPPED),
        ("misnamed.csv", GZIPPED),
        ("unpacked.csv.gz", TRADES),
        ("t.zip", zipped({"t.csv": TRADES})),
        ("t.zip", zipped({"in/t.csv.gz": GZIPPED, "__MACOSX/._t.csv": "\0", "README.md": "Hi"})),
    ],
    ids=["gzip", "gzip named csv", "csv named gzip", "zip", "gzip in zip"],
)
def test_content_decides_how_a_file_is_unpacked(read, name, content):
    assert read(content, name).trades.rows() == TRADE_ROWS


def test_an_archives_member_gives_its_own_name(read, error_of):
    dataset = read(zipped({"krakenEUR.csv": "1516000000,10,1\n"}), "all.zip")
    assert dataset.trades.select("venue", "quote").rows() == [("kraken", "EUR")]
    assert "all.zip/bad.csv, line 1" in error_of(zipped({"bad.csv": "a,b\n"}), "all.zip")


def test_folders_are_walked_and_other_files_named(read):
    dataset = read({"deep/t.csv": TRADES, "README.md": "Hi", ".DS_Store": b"\0"})
    assert dataset.trades.rows() == TRADE_ROWS
    assert "README.md: skipped as not data" in said(dataset)
    assert ".DS_Store: skipped as hidden" in said(dataset)


def test_a_file_reached_twice_is_read_once(tmp_path):
    file = tmp_path / "krakenUSD.csv"
    file.write_text("1516000000,10,1\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert read_dataset([tmp_path, file]).trades.height == 1


@pytest.mark.parametrize("copy", ["krakenUSD.csv.gz", "krakenUSD (1).csv"])
def test_a_copy_of_trades_with_no_ids_is_read_once(read, copy):
    rows = b"1516000000,10,1\n"
    dataset = read({"krakenUSD.csv": rows, copy: gzip.compress(rows)})
    assert dataset.trades.height == 1
    assert "skipped as a copy of" in said(dataset)


def test_a_missing_path_and_an_empty_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_dataset([tmp_path / "absent.csv"])
    with pytest.raises(InputError, match="no data files"):
        read_dataset([tmp_path])


@pytest.mark.parametrize("packed", [GZIPPED, zipped({"t.csv": TRADES})], ids=["gzip", "zip"])
def test_a_cut_archive_is_refused(error_of, packed):
    assert "cannot be unpacked" in error_of(packed[:-30])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"t.csv": data})])
def test_unpacking_stops_at_the_limit(error_of, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", limits.MIB)
    assert "unpacks to over 1 MiB" in error_of(pack(b"\n" * 2 * limits.MIB))


def test_the_other_limits(error_of, monkeypatch):
    nested = gzip.compress(gzip.compress(gzip.compress(GZIPPED)))
    assert "packed over 3 levels deep" in error_of(nested)
    assert "line 4: is over the limit of 128 KiB" in error_of(TRADES + "x" * 200_000)
    assert "over 1,000 columns" in error_of("a," * 1001)
    assert "nearly all empty or short lines" in error_of(TRADES + "\n" * 2_000_000)
    monkeypatch.setattr(limits, "ARCHIVE_MEMBERS", 1)
    assert "holds 2 files" in error_of(zipped({"a.csv": TRADES, "b.csv": TRADES}))
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert "split it into several files" in error_of(TRADES)
