"""Small files that would take gigabytes to read are refused, by a process that cannot have them."""

import resource
import subprocess

import polars as pl
import pytest

from tests.support.stack import PATIENCE, TRUEMARK, clean_environ

pytestmark = pytest.mark.long

CAP_BYTES = 600 * 1024**2
TRADE = {"time": "1600000000", "venue": "a", "base": "BTC", "quote": "USD", "price": 1, "size": 1}


def capped(*arguments, status=2):
    done = subprocess.run(
        [TRUEMARK, *arguments],
        # The cap counts each thread's stack, so it must not depend on the number of cores.
        env=clean_environ({"POLARS_MAX_THREADS": "2"}),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES)),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == status, done.stderr[-2000:]
    return done.stdout + done.stderr


def trades(path, rows, venue="a", dtype=pl.String):
    frame = pl.select(**{name: pl.repeat(value, rows) for name, value in TRADE.items()})
    frame.with_columns(venue=pl.lit(venue, dtype)).write_parquet(path, statistics=False)
    assert path.stat().st_size < 100_000
    return path


@pytest.mark.parametrize(
    ("rows", "length", "dtype"),
    [
        (4_000_000, 1, pl.String),
        (1, 200_000_000, pl.String),
        (8000, 100_000, pl.String),
        (8000, 100_000, pl.Categorical),
    ],
    ids=["repeated rows", "one huge cell", "a repeated long text", "a repeated long category"],
)
def test_a_parquet_file(tmp_path, rows, length, dtype):
    path = trades(tmp_path / "t.parquet", rows, "a" * length, dtype)
    assert "t.parquet: unpacks to over 64 MiB" in capped("inspect", path)


def test_the_cap_leaves_room_for_a_sound_file(tmp_path):
    assert "100,000" in capped("inspect", trades(tmp_path / "t.parquet", 100_000), status=0)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a." * 20_000 + "a = 1", "line 1: is over the limit of 1,000 dots"),
        ("".join(f"k{n}{'.a' * 999} = 1\n" for n in range(500)), "limit of 10,000 dots"),
    ],
    ids=["one long key", "many long keys"],
)
def test_a_rulebook(tmp_path, text, said):
    (path := tmp_path / "index.toml").write_text(text)
    assert said in capped("rulebook", "check", path)


@pytest.mark.parametrize("item", ["{}", "[[]]", '{"a":0}'])
def test_an_evidence_file(tmp_path, item):
    (path := tmp_path / "e.json").write_text(f"[{f'{item},' * (30_000_000 // (len(item) + 1))}0]")
    assert "over 10 times its size in memory" in capped("verify", path)


def test_an_evidence_file_of_gigabytes(tmp_path):
    with (path := tmp_path / "e.json").open("wb") as file:
        file.truncate(4 * 1024**3)
    assert "over the limit of 256 MiB" in capped("verify", path)
