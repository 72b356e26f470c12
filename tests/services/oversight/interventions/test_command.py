"""From flags and files to directives."""

import pytest

from tests.support.logs import at, event
from truemark.cli.oversight.interventions import _event_list, from_file, from_flags, tag_changes
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Tag
from truemark.errors import InputError
from truemark.wire.mapping import from_message


def test_flags_become_a_directive_or_are_named_as_wrong():
    message = from_flags("Exclude-feed", "2024-01-31T11:31Z", "kraken, gemini", {"amount": ""})
    assert from_message(message, Directive) == event(
        "exclude_feed", "2024-01-31 11:31", venues=["kraken", "gemini"]
    )
    for name, time, amount, cause in (
        ("thaw", "", "", "'thaw' is not an event"),
        ("hold-supply", "", "", "needs amount"),
        ("hold_supply", "", "1,5", "--amount: '1,5' is not a number"),
        ("hold_supply", "", "NaN", "ordinary decimal"),
        ("deletion", "soon", "", "--at soon: write a time"),
    ):
        with pytest.raises(InputError, match=cause):
            from_flags(name, time, "", {"amount": amount}, asset="BTC")


def test_an_events_file_is_taken_and_data_is_not(tmp_path):
    (path := tmp_path / "file.csv").write_text("time,event,asset\n2024-01-31,deletion,XRP\n")
    (message,) = from_file(path, "", None)
    assert from_message(message, Directive) == event("deletion", "2024-01-31", "XRP")
    path.write_text("time,asset,price\n2024-01-31,XRP,1\n")
    with pytest.raises(InputError, match="holds data"):
        from_file(path, "", None)


def test_the_help_lists_every_event_that_can_be_proposed():
    listed = {line.split()[0].replace("-", "_") for line in _event_list().split("\n")[::2]}
    assert listed == set(Event) - {"commitment", "reveal"}


def test_a_tags_file_is_the_whole_list_for_the_tags_that_it_names():
    past, now, soon = map(at, ("2024-01-01", "2024-02-01", "2024-03-01"))
    wanted = [
        Tag("A", "ok"),
        Tag("B", "ok", None, past),
        Tag("C", "ok", soon),
        Tag("D", "ok", past),
    ]
    found = tag_changes(wanted, [("ok", "A"), ("ok", "B"), ("other", "E")], now)
    assert [(each.event, each.asset, each.time) for each in found] == [
        ("untag", "B", 0),
        ("tag", "D", 0),
        ("tag", "C", soon),
    ]
