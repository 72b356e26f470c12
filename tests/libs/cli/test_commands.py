"""The table of commands, and arguments that skip Typer's own conversion."""

import subprocess
import sys

import pytest
import typer

from truemark.cli.app import app
from truemark.cli.plain_values import PlainFirst


def test_the_overview_describes_commands_and_groups(truemark):
    lines = [" ".join(line.strip("│ ").split()) for line in truemark("--help").out.splitlines()]
    assert "rulebook List, check and show rulebooks." in lines
    assert "serve Run one service, set up by TRUEMARK_* variables." in lines


def test_a_mistyped_command_gets_a_suggestion(truemark):
    result = truemark("prics")
    assert result.status == 2
    assert "Did you mean 'prices'" in result.err


def parsed(line):
    root = typer.main.get_command(app)
    name, *arguments = line.split()
    context = root.make_context("truemark", [name])
    try:
        return root.get_command(context, name).make_context(name, arguments, context).params
    except typer.BadParameter as error:
        return error.format_message()


@pytest.mark.parametrize(
    "line",
    [
        "prices vendor --data . --data a/../b.csv --out - --as-usd usdt --date-order dmy",
        "prices vendor --data . --out x --every 1h --min-venues 2 --outlier-guard 0.1",
        "prices vendor --data . --out x --every 7s",
        "prices vendor --data . --out x --min-venues 0",
        "prices vendor --data . --out x --date-order DMY",
        "prices vendor --out x",
        "backtest X --data . --out x --start 2020-01-31 --prices vendor --ticks",
        "backtest X --data . --out x --start 2020-02-31",
        "inspect a b",
        "up",
    ],
)
def test_arguments_mean_what_they_mean_to_typer(line, monkeypatch):
    ours = parsed(line)
    monkeypatch.setattr(PlainFirst, "install", lambda _: None)
    assert ours == parsed(line)


def test_plain_arguments_load_neither_pydantic_nor_other_commands(tmp_path):
    line = f"prices none --data {tmp_path} --out {tmp_path}/out.csv --every 1h"
    command = [sys.executable, "-v", "-m", "truemark", *line.split()]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert "is not a price method" in said
    assert "import 'pydantic'" not in said
    assert "import 'truemark.cli.oversight'" not in said
