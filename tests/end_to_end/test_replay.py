"""A small replay: alerts, the archive, trimming, a lost bus, and what `up` refuses."""

import shutil

import pytest

from tests.support.small_index import write_samples
from tests.support.stack import eventually, free_port, running, truemark
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.engine.inputs import TradeBatch
from truemark.runtime.bus import INPUT
from truemark.wire.entries import decode_entry

# The fixing hour is 14:00 to 15:00 UTC. The first day has no trade in it, nor have the last two.
TRADES = """\
time,venue,base,quote,price,size
2021-03-01T09:00:00Z,kraken,BTC,USD,90,1
2021-03-02T14:10:00Z,kraken,BTC,USD,100,1
2021-03-04T16:00:00Z,kraken,BTC,USD,120,1
"""
FIXINGS = """\
time,ticker,level,status
2021-03-01T15:00:00Z,BRP-USD,,unavailable
2021-03-02T15:00:00Z,BRP-USD,100.00,ok
2021-03-03T15:00:00Z,BRP-USD,100.00,carried
2021-03-04T15:00:00Z,BRP-USD,100.00,carried
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    write_samples(folder)
    (folder / "trades.csv").write_text(TRADES)
    return folder


@pytest.fixture(scope="module")
def replay(folder):
    data = ("--replay", folder / "trades.csv", "--replay", folder / "market.csv")
    return (*data, "--index", "BRP-USD", "--index", folder / "pair.toml", "--end", "2021-03-04")


@pytest.fixture(scope="module")
def stack(folder, replay):
    environ = {"TRUEMARK_TRIM_SECONDS": "0.2", "TRUEMARK_SNAPSHOT_EVERY": "1"}
    with running(
        folder / "home", *replay, "--ticks", environ=environ, until="replay complete"
    ) as stack:
        yield stack


def archived(stack):
    return list(Archive(FolderStore(stack.home / "archive")).messages())


def test_failed_fixings_are_published_as_such(stack):
    assert stack.levels("BRP-USD") == FIXINGS


def test_ticks_are_published_when_asked_for(stack):
    levels = [line.split(",")[2] for line in stack.levels("PAIR", "--ticks").splitlines()[1:]]
    assert levels == ["100.00", "100.00", "105.00", "105.00", "85.00", "85.00", "85.00"]


def test_each_incident_raises_one_alert(stack):
    cases = [
        line
        for line in stack.run("oversight", "cases").stdout.splitlines()
        if "failed_fixing" in line
    ]
    assert len(cases) == 2
    assert "BRP-USD is carried" in cases[0]
    assert "2021-03-01T15:00:00Z  2021-03-02T15:00:00Z" in cases[1]
    assert stack.metric("oversight", "truemark_cases_opened_total", kind="failed_fixing") == 2
    assert stack.logs("oversight").count("alert: BRP-USD is") == 2


def test_the_archive_holds_the_whole_log_and_the_bus_is_trimmed_behind_it(stack):
    async def state(bus):
        return (await bus.stream_info(INPUT)).state

    messages = archived(stack)
    bodies = [decode_entry(message).body for message in messages]
    trades = [each for body in bodies if isinstance(body, TradeBatch) for each in body.markets]
    assert [price for each in trades for price in each.prices] == [90, 100]
    assert bodies[-1].final
    assert [message.position for message in messages] == list(
        range(1, stack.on_bus(state).last_seq + 1)
    )
    # What stays is the last message of each subject, and all after the last snapshot but one.
    clocks = [each.position for each in messages if each.subject == messages[-1].subject]
    kept = {*{each.subject: each.position for each in messages}.values()}
    kept |= {*range(clocks[-2] + 1, clocks[-1])}
    assert len(kept) < len(messages)
    assert eventually(lambda: stack.on_bus(state).messages == len(kept), "trimming")


def test_a_second_run_adds_nothing_even_with_the_bus_deleted(stack, replay):
    before = archived(stack)
    assert stack.stop() == 0
    other = stack.run("up", "--port", free_port(), *replay, status=2)
    assert "began with other indices, options or data" in other.stderr
    shutil.rmtree(stack.home / "bus")
    with running(stack.home, *replay, "--ticks", until="replay complete") as again:
        assert again.levels("BRP-USD") == FIXINGS
        assert again.run("oversight", "cases").stdout.count("failed_fixing") == 2
    assert archived(stack) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--index", "HODL6"], "Did you mean HODL5?"),
        (["--start", "2021-03-01"], "--start is only for replay runs"),
        (["--scale", "pricing=0"], "write SERVICE=N"),
        (
            ["--replay", "trades.csv", "--index", "BRP-USD", "--end", "2021-04-01"],
            "the data runs from",
        ),
        (
            [
                "--replay",
                "market.csv",
                "--index",
                "HODL5",
                "--prices",
                "vendor",
                "--start",
                "2021-03-02",
            ],
            "HODL5 cannot start at",
        ),
    ],
)
def test_bad_input_exits_2_with_the_cause(folder, tmp_path, options, message):
    options = [folder / word if word.endswith(".csv") else word for word in options]
    done = truemark("up", "--home", tmp_path, "--port", free_port(), *options, status=2)
    assert message in done.stderr
    assert "ready" not in done.stdout


def test_serve_names_the_variable_that_is_wrong():
    assert "set TRUEMARK_DATABASE_URL" in truemark("serve", "publication", status=2).stderr
    wrong = truemark("serve", "pricing", environ={"TRUEMARK_SHARDS": "many"}, status=2)
    assert "TRUEMARK_SHARDS: " in wrong.stderr
