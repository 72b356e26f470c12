"""What every stand-in exchange has: a tape of trades, two listeners, and faults on demand."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from websockets.asyncio.server import ServerConnection, broadcast, serve
from websockets.exceptions import ConnectionClosed

from tests.support.venues.web import Reply, decode, encode, http_server
from truemark.assets import venue_symbol


class Deal(NamedTuple):
    id: int
    time: int
    price: Decimal
    size: Decimal


@dataclass(eq=False)
class Client:
    socket: ServerConnection
    # ("trades" or "quotes", symbol), to the channel's id where the venue has one.
    channels: dict = field(default_factory=dict)
    silent: bool = False
    numbered: bool = False
    frames: int = 0

    def send(self, message):
        if not self.silent:
            broadcast([self.socket], encode(message).decode(errors="replace"))


@asynccontextmanager
async def listening(venue, converse, answer, admit=None):
    """Yields the settings that point a venue's feed at these two handlers."""
    sockets = serve(converse, "127.0.0.1", 0, process_request=admit, compression=None)
    async with sockets as server, http_server(answer) as rest_url:
        port = server.sockets[0].getsockname()[1]
        yield {
            f"TRUEMARK_{venue.upper()}_WS_URL": f"ws://127.0.0.1:{port}",
            f"TRUEMARK_{venue.upper()}_REST_URL": rest_url,
        }


class VenueServer:
    """Use with `async with`, and give the feed `environ`. Subclasses speak one venue's protocol."""

    name = ""
    id_step = 1
    listing_path = None

    def __init__(self, pairs, clock, beat):
        self.clock = clock
        self.tapes = {self.symbol(pair): [] for pair in pairs}
        self.clients = []
        self.connections = 0
        self.calls = []
        # Set to a Reply to turn new connections away with it.
        self.handshake_reply = None
        # Replies to give, in turn, to the next requests for trades.
        self.next_replies = []
        # Set to a function of a Call, whose Reply is given unless it is None.
        self.intercept = None
        self._beat = beat
        self._stack = AsyncExitStack()

    async def __aenter__(self):
        servers = listening(self.name, self._converse, self._answer, self._admit)
        self.environ = await self._stack.enter_async_context(servers)
        self._stack.callback(asyncio.create_task(self._keep_beating()).cancel)
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    def symbol(self, pair):
        return self.join_symbols(
            venue_symbol(pair.base, self.name), venue_symbol(pair.quote, self.name)
        )

    def tape(self, pair):
        return self.tapes[self.symbol(pair)]

    def subscribers(self, pair, kind="trades"):
        return [client for client in self.clients if (kind, self.symbol(pair)) in client.channels]

    def trade(self, pair, price, size, *, time=None, skip=False):
        """Add a trade to the tape. With `skip`, the stream loses it."""
        tape = self.tape(pair)
        number = tape[-1].id + self.id_step if tape else 1000
        time = self.clock() // 1_000_000 * 1_000_000 if time is None else time
        return self.publish(pair, Deal(number, time, Decimal(price), Decimal(size)), skip=skip)

    def publish(self, pair, deal, *, skip=False):
        self.tape(pair).append(deal)
        self.stream(pair, deal, skip=skip)
        return deal

    def stream(self, pair, deal, *, skip=False):
        """Send a trade without adding it to the tape."""
        for client in self.subscribers(pair):
            for frame in self.trade_frames(client, self.symbol(pair), deal):
                if not skip:
                    client.send(frame)

    def quote(self, pair, bid, ask):
        for client in self.subscribers(pair, "quotes"):
            client.send(self.quote_frame(client, self.symbol(pair), Decimal(bid), Decimal(ask)))

    def send(self, frame):
        for client in self.clients:
            client.send(frame)

    def drop(self):
        for client in self.clients:
            client.socket.transport.abort()
        self.clients = []

    def go_silent(self):
        """Open connections stay open, and never carry another frame."""
        for client in self.clients:
            client.silent = True

    def throttle(self, requests, retry_after=0):
        self.next_replies += [Reply(b"{}", 429, {"Retry-After": retry_after})] * requests

    def greet(self, client):
        pass

    def heartbeats(self, client):
        return []

    def _admit(self, socket, _):
        if self.handshake_reply is None:
            return None
        response = socket.respond(self.handshake_reply.status, "")
        response.headers.update(self.handshake_reply.headers)
        return response

    async def _converse(self, socket):
        client = Client(socket)
        self.clients.append(client)
        self.connections += 1
        self.greet(client)
        with suppress(ConnectionClosed):
            async for message in socket:
                for frame in self.replies(client, decode(message)):
                    client.send(frame)
        self.clients = [other for other in self.clients if other is not client]

    async def _keep_beating(self):
        while True:
            await asyncio.sleep(self._beat)
            for client in self.clients:
                for frame in self.heartbeats(client):
                    client.send(frame)

    def _answer(self, call):
        if call.path != self.listing_path:
            self.calls.append(call)
        if self.intercept and (reply := self.intercept(call)):
            return reply
        if call.path == self.listing_path:
            return Reply(self.listing())
        if self.next_replies:
            return self.next_replies.pop(0)
        try:
            return Reply(self.history(call.path, call.query))
        except KeyError:
            return Reply({"message": "NotFound"}, 404)
