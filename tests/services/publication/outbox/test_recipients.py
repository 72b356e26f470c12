import pytest

from tests.support.stack import truemark
from truemark.errors import InputError
from truemark.record.recipients import Audience, add_recipient, delivery_statuses


def test_bad_recipients_are_refused(record):
    database = record.until("03-24T18").database
    add_recipient(database, "ops@example.com", Audience.PUBLIC)
    for address, options, problem in (
        ("ops@example.com", {}, "recipient 1 has that address"),
        ("a@example.com\nBcc: b@example.com", {}, "one plain address"),
        ("a@example.com,b@example.com", {}, "one plain address"),
        ("ftp://example.com/", {}, "starts with https"),
        ("https://example.com:99999/", {}, "not well formed"),
        ("https://me:pass@example.com/", {}, "no user or password"),
        ("http://example.com/", {}, "--allow-http"),
        ("a@example.com", {"tickers": ["MOTH"]}, "the indices here are MONTH, WINDOW"),
        ("a@example.com", {"kinds": ["gossip"]}, "the kinds are rebalance"),
    ):
        with pytest.raises(InputError, match=problem):
            add_recipient(database, address, Audience.PUBLIC, **options)
    assert len(delivery_statuses(database)) == 1


def test_the_commands_show_a_secret_only_once(record, tmp_path):
    def run(*arguments, status=0):
        return truemark("recipients", *arguments, "--database-url", record.url, status=status)

    added = run(
        "add", "https://example.com/hook?token=hush", "--index", "b,a", "--kind", "correction"
    )
    assert added.stdout.split()[-1] == delivery_statuses(record.database)[0].recipient.secret
    row = run("list").stdout.splitlines()[1].split()
    assert row == ["1", "https://example.com/hook", "public", "A,B", "correction", "0", "0", "0"]
    run("remove", 1)
    assert delivery_statuses(record.database) == []
    assert "no record" in truemark("recipients", "list", "--home", tmp_path, status=2).stderr
