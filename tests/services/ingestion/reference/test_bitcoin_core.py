from decimal import Decimal

import pytest

from tests.services.ingestion.reference.harness import NOW, running, until
from tests.support.vendors import FakeBitcoinNode
from truemark.engine.inputs import Field
from truemark_ingestion.live.source import SourceState


@pytest.fixture
def node():
    with FakeBitcoinNode(900_000, "19874783.12345678") as server:
        yield server


async def test_the_supply_and_each_new_height_are_recorded(node):
    async with running(node) as run:
        assert run.source.history_loaded.is_set()
        await until(lambda: len(run.series("BTC", Field.UTXO_SUPPLY)) > 2)
        await until(lambda: run.health().detail == "block 900000")
        node.results["getblockchaininfo"] |= {"blocks": 900_001, "headers": 900_001}
        await until(lambda: run.health().detail == "block 900001")
    assert run.series("BTC", Field.UTXO_SUPPLY)[0] == (NOW, Decimal("19874783.12345678"))
    assert run.values("BTC", Field.BLOCK_HEIGHT) == [900_000, 900_001]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"initialblockdownload": True}, "syncing"),
        ({"headers": 900_050}, "syncing: block 900000 of 900050"),
        ({"chain": "signet"}, "signet"),
        ({"blocks": "many"}, "unreadable"),
    ],
)
async def test_a_node_that_is_not_at_the_main_tip_gives_nothing(node, change, words):
    node.results["getblockchaininfo"] |= change
    async with running(node) as run:
        await until(lambda: len(node.requests) > 5)
    assert run.records == []
    assert run.health().state == SourceState.DOWN
    assert words in run.health().detail


async def test_heights_go_on_while_the_supply_fails(node):
    del node.results["gettxoutsetinfo"]
    async with running(node) as run:
        await until(lambda: run.records and "Method not found" in run.health().detail)
        node.results["gettxoutsetinfo"] = {"total_amount": 0}
        await until(lambda: run.aside)
    assert [record.field for record in run.records] == [Field.BLOCK_HEIGHT]
    assert run.aside[0].reason == "non_positive"


async def test_a_wrong_password_shows_in_health(node):
    async with running(node, {"TRUEMARK_BITCOIN_PASSWORD": "wrong"}) as run:
        await until(lambda: run.health().state == SourceState.DOWN)
    assert run.health().detail.count("HTTP 401") == 1
