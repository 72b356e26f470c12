"""Mistakes in `truemark oversight correct` are caught before any server is asked."""

import pytest
from typer.testing import CliRunner

from truemark.cli.app import app
from truemark.errors import InputError


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--preview", "say what was wrong"),
        ("--retract 1", "give a --reason"),
        ("--exclude-feed a --preview", "needs --from"),
        ("--retract 1 --from 2024-01-01 --preview", "go with --exclude-feed"),
        ("--exclude-feed a --from 2024-01-02 --to 2024-01-01 --preview", "before --from"),
        ("--retract 1 --end yesterday --preview", "--end yesterday: write a time"),
        ("--retract 1 --start 9999-01-01 --preview", "write a time"),
        ("--data tags.csv --preview", "the events tag and untag"),
        ("--remove-trade kraken:BTC:7 --preview", "write VENUE:PAIR:ID"),
        ("--remove-trades events.csv --preview", "must hold trades, and nothing else"),
    ],
)
def test_a_mistake_is_named(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tags.csv").write_text("asset,tag,from,until\nBTC,privacy,,\n")
    (tmp_path / "events.csv").write_text("time,event,asset\n2024-01-01,deletion,BTC\n")
    with pytest.raises(InputError, match=said):
        CliRunner().invoke(app, f"oversight correct {arguments}", catch_exceptions=False)
