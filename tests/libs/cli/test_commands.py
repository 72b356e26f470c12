"""The table of commands."""

import subprocess
import sys


def test_the_overview_describes_commands_and_groups(truemark):
    lines = [" ".join(line.strip("│ ").split()) for line in truemark("--help").out.splitlines()]
    assert "rulebook List, check and show rulebooks." in lines
    assert "serve Run one service, set up by TRUEMARK_* variables." in lines


def test_a_mistyped_command_gets_a_suggestion(truemark):
    result = truemark("prics")
    assert result.status == 2
    assert "Did you mean 'prices'" in result.err


def test_a_command_loads_no_other(tmp_path):
    line = f"prices none --data {tmp_path} --out {tmp_path}/out.csv --every 1h"
    command = [sys.executable, "-v", "-m", "truemark", *line.split()]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert "is not a price method" in said
    assert "import 'truemark.cli.oversight'" not in said


def test_the_overview_loads_no_slow_library():
    command = [sys.executable, "-v", "-m", "truemark", "--help"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "import 'truemark.cli.app'" in said
    slow = ("polars", "grpc", "sqlalchemy", "pydantic", "holidays", "jinja2")
    assert [name for name in slow if f"import '{name}'" in said] == []
