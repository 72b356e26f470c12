"""A Bitcoin Core node's JSON-RPC: the block height, and the sum of unspent outputs."""

import asyncio
from base64 import b64encode
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, TypeVar

from msgspec import Meta, Raw, Struct

from truemark.engine.inputs import Field, Observations
from truemark.settings import from_environment, positive, require
from truemark_ingestion.live.http import Http
from truemark_ingestion.live.reference.polling import (
    Clock,
    PolledSource,
    ReplyError,
    SourceEndpoint,
)
from truemark_ingestion.live.source import SourceState

ASSET = "BTC"

_DEFAULT = SourceEndpoint("", interval=60, rate=600)
# Without `-coinstatsindex`, a node takes minutes to sum its outputs.
_TIMEOUT = 1800.0
_MOST_BLOCKS_BEHIND = 2

_T = TypeVar("_T")


class NodeSettings(Struct, frozen=True, kw_only=True):
    bitcoin_user: str
    bitcoin_password: str
    # Seconds between sums of the unspent outputs.
    bitcoin_utxo_interval: Annotated[float, positive] = 3600


class _Fault(Struct):
    message: str


class _Reply(Struct):
    result: Raw = Raw(b"null")
    error: _Fault | None = None


class _Chain(Struct):
    chain: str
    blocks: Annotated[int, Meta(ge=0)]
    headers: int
    initialblockdownload: bool


class _Outputs(Struct):
    total_amount: Decimal


class BitcoinCore(PolledSource):
    name = "bitcoin"

    def __init__(self, environ: Mapping[str, str], now: Clock) -> None:
        endpoint = _DEFAULT.configured(self.name, environ)
        for name in ("bitcoin_user", "bitcoin_password"):
            require(environ, name, "give the node's rpcuser and rpcpassword")
        settings = from_environment(NodeSettings, environ)
        login = b64encode(f"{settings.bitcoin_user}:{settings.bitcoin_password}".encode()).decode()
        super().__init__(now, [settings.bitcoin_password, login])
        headers = {"Authorization": f"Basic {login}"}
        self._quick = self._http_client(endpoint, headers)
        self._slow = self._http_client(endpoint, headers, _TIMEOUT)
        self._interval = endpoint.interval
        self._utxo_interval = settings.bitcoin_utxo_interval
        self._height: int | None = None
        self._has_supply = False
        self.history_loaded.set()

    async def _run(self) -> None:
        async with self._quick, self._slow, asyncio.TaskGroup() as jobs:
            jobs.create_task(self._repeat("height", self._poll_height, self._interval))
            await self._repeat("supply", self._poll_supply, self._utxo_interval)

    async def _poll_height(self) -> None:
        height, raw = await self._synced_height(self._quick)
        if height != self._height:
            self._record(Field.BLOCK_HEIGHT, Decimal(height), raw)
            self._height = height

    async def _poll_supply(self) -> None:
        await self._synced_height(self._slow)
        # "none" skips hashing the outputs, which is most of the work.
        outputs, raw = await self._call(self._slow, "gettxoutsetinfo", ["none"], _Outputs)
        self._record(Field.UTXO_SUPPLY, outputs.total_amount, raw)
        self._has_supply = True

    async def _synced_height(self, http: Http) -> tuple[int, bytes]:
        """A node that is behind would report too few coins, and one on a test chain wrong ones."""
        chain, raw = await self._call(http, "getblockchaininfo", [], _Chain)
        if chain.chain != "main":
            raise ReplyError(f"the node is on the {chain.chain} chain, not main")
        if chain.initialblockdownload or chain.headers - chain.blocks > _MOST_BLOCKS_BEHIND:
            raise ReplyError(f"the node is syncing: block {chain.blocks} of {chain.headers}")
        return chain.blocks, raw

    async def _call(
        self, http: Http, method: str, params: list[str], shape: type[_T]
    ) -> tuple[_T, bytes]:
        request = {"jsonrpc": "2.0", "id": method, "method": method, "params": params}
        raw = await http.post("", request)
        reply = self._decode(method, raw, _Reply)
        if reply.error:
            raise ReplyError(f"{method}: {reply.error.message}")
        return self._decode(method, bytes(reply.result), shape), raw

    def _record(self, field: Field, value: Decimal, raw: bytes) -> None:
        now = self._now()
        if not self._admits(field.value, raw, now, positive=value):
            raise ReplyError(f"the node's {field.value} is not usable")
        self._sink.record(Observations(ASSET, field, [now], [value]))
        self._saw(now)

    def _condition(self) -> tuple[SourceState, str]:
        if self._height is None:
            return SourceState.CONNECTING, ""
        lacking = "" if self._has_supply else "; no supply yet"
        return SourceState.HEALTHY, f"block {self._height}{lacking}"
