import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from truemark.rulebooks import builtin_tickers


def test_list(truemark):
    lines = truemark("rulebook list").out.splitlines()[1:]
    assert tuple(line.split()[0] for line in lines) == builtin_tickers()


def test_check_says_what_each_built_in_index_does(truemark):
    result = truemark(f"rulebook check {' '.join(builtin_tickers())}")
    assert (result.status, result.out.count(" is valid: ")) == (0, 19)
    for words in ("cap 50%; floor 3%", "a fee of 1.45% a year", "19%, 9%", "the price of ETH"):
        assert words in result.out


def test_check_goes_on_past_a_broken_file(truemark):
    Path("bad.toml").write_text('extends = "HODL5"\n[level]\nyearly_fee = 2.5\n')
    result = truemark("rulebook check bad.toml pair.toml gone.toml")
    assert result.status == 2
    assert result.out.startswith("PAIR is valid: Två\n")
    first, second = result.err.splitlines()
    assert first.startswith("truemark: bad.toml, line 3: level.yearly_fee: ")
    assert second.startswith("truemark: gone.toml: cannot be read")


def test_show_states_what_is_inherited_or_a_default(truemark):
    shown = json.loads(truemark("rulebook show ERP-EUR").out)
    assert (shown["level"]["asset"], shown["level"]["places"]) == ("ETH", 2)
    assert shown["schedule"]["timezone"] == "Europe/Vaduz"


def test_schema(truemark):
    assert (
        "extends" in json.loads(truemark("rulebook schema").out)["$defs"]["Rulebook"]["properties"]
    )


@pytest.mark.parametrize("command", ["", "backtest", "calendar", "rulebook", "rulebook check"])
def test_help_shows_no_type_beside_a_flag(truemark, command):
    result = truemark(f"{command} --help")
    assert result.status == 0
    assert "--help" in result.out
    assert "bool" not in result.out


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rulebook check pair.toml", "Tv?"),
        ("rulebook show pair.toml", "Två"),
        ("calendar pair.toml", "Tv?"),
    ],
)
def test_an_ascii_terminal(truemark, line, expected):
    done = subprocess.run(
        [sys.executable, "-m", "truemark", *line.split()],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert expected.encode() in done.stdout
