"""The five venues' wire formats, from the server's side."""

import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.support.venues.server import VenueServer

MILLISECOND = 10**6
SECOND = 10**9


def _iso(instant):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=instant // 1000)
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z"


class CoinbaseServer(VenueServer):
    name = "coinbase"
    listing_path = "/products"

    def join_symbols(self, base, quote):
        return f"{base}-{quote}"

    def listing(self):
        return [{"id": symbol, "status": "online"} for symbol in self.tapes]

    def replies(self, client, message):
        for symbol in message["product_ids"]:
            if symbol not in self.tapes:
                reason = f"{symbol} is not a valid product"
                yield {"type": "error", "message": "Failed to subscribe", "reason": reason}
                return
        kinds = {"matches": "trades", "ticker": "quotes", "heartbeat": "heartbeat"}
        for symbol in message["product_ids"]:
            client.channels |= {(kinds[name], symbol): None for name in message["channels"]}
            if "matches" in message["channels"] and self.tapes[symbol]:
                last = self._row(self.tapes[symbol][-1])
                yield {"type": "last_match", "product_id": symbol, **last}
        channels = [
            {"name": name, "product_ids": [s for held, s in client.channels if held == kind]}
            for name, kind in kinds.items()
        ]
        yield {"type": "subscriptions", "channels": channels}

    def heartbeats(self, client):
        for kind, symbol in client.channels:
            if kind == "heartbeat":
                tape = self.tapes[symbol]
                yield {
                    "type": "heartbeat",
                    "product_id": symbol,
                    "last_trade_id": tape[-1].id if tape else 999,
                    "time": _iso(self.clock()),
                }

    def trade_frames(self, client, symbol, deal):
        return [{"type": "match", "product_id": symbol, **self._row(deal)}]

    def quote_frame(self, client, symbol, bid, ask):
        sides = {"best_bid": str(bid), "best_ask": str(ask)}
        return {"type": "ticker", "product_id": symbol, "time": _iso(self.clock()), **sides}

    def history(self, path, query):
        tape = self.tapes[path.removeprefix("/products/").removesuffix("/trades")]
        older = [deal for deal in tape if deal.id < int(query.get("after", 2**63))]
        return [self._row(deal) for deal in older[::-1][: min(1000, int(query["limit"]))]]

    def _row(self, deal):
        numbers = {"price": str(deal.price), "size": str(deal.size)}
        return {"trade_id": deal.id, "time": _iso(deal.time), "side": "buy", **numbers}


class KrakenServer(VenueServer):
    name = "kraken"

    def join_symbols(self, base, quote):
        return f"{base}/{quote}"

    def greet(self, client):
        client.send({"channel": "status", "type": "update", "data": [{"system": "online"}]})

    def replies(self, client, message):
        if message["method"] == "ping":
            yield {"method": "pong"}
            return
        channel = message["params"]["channel"]
        for symbol in message["params"]["symbol"]:
            if symbol not in self.tapes:
                error = f"Currency pair not supported {symbol}"
                yield {"method": "subscribe", "success": False, "error": error, "symbol": symbol}
                continue
            client.channels[{"trade": "trades", "ticker": "quotes"}[channel], symbol] = None
            result = {"channel": channel, "symbol": symbol}
            yield {"method": "subscribe", "success": True, "result": result}
            if channel == "trade" and message["params"].get("snapshot"):
                yield self._trades("snapshot", symbol, self.tapes[symbol][-50:])

    def heartbeats(self, client):
        return [{"channel": "heartbeat"}] if client.channels else []

    def trade_frames(self, client, symbol, deal):
        return [self._trades("update", symbol, [deal])]

    def quote_frame(self, client, symbol, bid, ask):
        row = {"symbol": symbol, "bid": bid, "ask": ask, "timestamp": _iso(self.clock())}
        return {"channel": "ticker", "type": "update", "data": [row]}

    def history(self, path, query):
        names = {
            symbol.replace("BTC", "XBT").replace("DOGE", "XDG").replace("/", ""): tape
            for symbol, tape in self.tapes.items()
        }
        if path != "/0/public/Trades" or query["pair"] not in names:
            return {"error": ["EQuery:Unknown asset pair"]}
        # The cursor is a time in nanoseconds, made unique among trades of one microsecond.
        stamped = [(deal.time + deal.id % 1000, deal) for deal in names[query["pair"]]]
        page = sorted(each for each in stamped if each[0] > int(query["since"]))[:1000]
        rows = [
            [str(deal.price), str(deal.size), Decimal(deal.time).scaleb(-9), "b", "l", "", deal.id]
            for _, deal in page
        ]
        last = str(page[-1][0]) if page else query["since"]
        return {"error": [], "result": {f"X{query['pair']}": rows, "last": last}}

    def _trades(self, kind, symbol, deals):
        rows = [
            {
                "symbol": symbol,
                "price": deal.price,
                "qty": deal.size,
                "trade_id": deal.id,
                "timestamp": _iso(deal.time),
            }
            for deal in deals
        ]
        return {"channel": "trade", "type": kind, "data": rows}


class BitstampServer(VenueServer):
    name = "bitstamp"
    id_step = 7
    listing_path = "/api/v2/markets/"

    def join_symbols(self, base, quote):
        return f"{base}{quote}".lower()

    def listing(self):
        return [{"market_symbol": symbol, "trading": "Enabled"} for symbol in self.tapes]

    def replies(self, client, message):
        if message["event"] == "bts:heartbeat":
            yield {"event": "bts:heartbeat", "channel": "", "data": {"status": "success"}}
            return
        channel = message["data"]["channel"]
        prefix, _, symbol = channel.rpartition("_")
        client.channels[{"live_trades": "trades", "order_book": "quotes"}[prefix], symbol] = None
        yield {"event": "bts:subscription_succeeded", "channel": channel, "data": {}}

    def trade_frames(self, client, symbol, deal):
        data = {
            "id": deal.id,
            "microtimestamp": str(deal.time // 1000),
            "price_str": str(deal.price),
            "amount_str": str(deal.size),
        }
        return [{"event": "trade", "channel": f"live_trades_{symbol}", "data": data}]

    def quote_frame(self, client, symbol, bid, ask):
        data = {
            "microtimestamp": str(self.clock() // 1000),
            "bids": [[str(bid), "1"], [str(bid - 1), "2"]],
            "asks": [[str(ask), "1"], [str(ask + 1), "2"]],
        }
        return {"event": "data", "channel": f"order_book_{symbol}", "data": data}

    def history(self, path, query):
        tape = self.tapes[path.removeprefix("/api/v2/transactions/").removesuffix("/")]
        since = self.clock() - {"minute": 60, "hour": 3600, "day": 86400}[query["time"]] * SECOND
        return [
            {
                "date": str(deal.time // SECOND),
                "tid": str(deal.id),
                "price": str(deal.price),
                "amount": str(deal.size),
            }
            for deal in reversed(tape)
            if deal.time >= since
        ]


class BitfinexServer(VenueServer):
    name = "bitfinex"
    id_step = 13

    def join_symbols(self, base, quote):
        return f"t{base}:{quote}" if max(len(base), len(quote)) > 3 else f"t{base}{quote}"

    def greet(self, client):
        client.send({"event": "info", "version": 2, "platform": {"status": 1}})

    def replies(self, client, message):
        if message["event"] == "conf":
            client.numbered = bool(message["flags"] & 65536)
            yield {**message, "status": "OK"}
        elif message["event"] == "ping":
            yield {**message, "event": "pong"}
        elif message["symbol"] not in self.tapes:
            yield {**message, "event": "error", "code": 10300, "msg": "symbol: invalid"}
        elif len(client.channels) >= 30:
            yield {**message, "event": "error", "code": 10305, "msg": "subscribe: limit"}
        else:
            kind = {"trades": "trades", "ticker": "quotes"}[message["channel"]]
            symbol, channel = message["symbol"], 100 * self.connections + len(client.channels)
            client.channels[kind, symbol] = channel
            yield {**message, "event": "subscribed", "chanId": channel}
            if kind == "trades":
                latest = [self._row(deal) for deal in self.tapes[symbol][::-1][:30]]
                yield self._frame(client, channel, latest)

    def heartbeats(self, client):
        return [self._frame(client, each, "hb") for each in list(client.channels.values())[:1]]

    def trade_frames(self, client, symbol, deal):
        channel = client.channels["trades", symbol]
        return [self._frame(client, channel, tag, self._row(deal)) for tag in ("te", "tu")]

    def quote_frame(self, client, symbol, bid, ask):
        ticker = [bid, 5, ask, 6, 0, 0, bid, 100, ask, bid]
        return self._frame(client, client.channels["quotes", symbol], ticker)

    def history(self, path, query):
        tape = self.tapes.get(path.removeprefix("/v2/trades/").removesuffix("/hist"), [])
        start, end = int(query["start"]), int(query["end"])
        rows = [self._row(deal) for deal in tape if start <= deal.time // MILLISECOND <= end]
        return rows[:: int(query.get("sort", -1))][: min(10_000, int(query["limit"]))]

    def _row(self, deal):
        amount = deal.size.copy_negate() if deal.id % 2 else deal.size
        return [deal.id, deal.time // MILLISECOND, amount, deal.price]

    def _frame(self, client, *parts):
        client.frames += 1
        return [*parts, client.frames] if client.numbered else list(parts)


class GeminiServer(VenueServer):
    name = "gemini"
    id_step = 5
    listing_path = "/v1/symbols"
    # The other reading of the venue's documents: a full page has the latest trades.
    serves_latest = False

    def join_symbols(self, base, quote):
        return f"{base}{quote}".lower()

    def listing(self):
        return list(self.tapes)

    def replies(self, client, message):
        streams = [stream.split("@") for stream in message.get("params", [])]
        if any(symbol not in self.tapes for symbol, _ in streams):
            error = {"code": -1013, "msg": "Invalid parameters"}
            return [{"id": message["id"], "status": 400, "error": error}]
        for symbol, name in streams:
            client.channels[{"trade": "trades", "bookTicker": "quotes"}[name], symbol] = None
        return [{"id": message["id"], "status": 200}]

    def trade_frames(self, client, symbol, deal):
        numbers = {"p": str(deal.price), "q": str(deal.size)}
        return [{"E": deal.time, "s": symbol, "t": deal.id, "m": True, **numbers}]

    def quote_frame(self, client, symbol, bid, ask):
        sides = {"b": str(bid), "B": "1", "a": str(ask), "A": "2"}
        return {"u": 1, "E": self.clock(), "s": symbol, **sides}

    def history(self, path, query):
        tape = self.tapes[path.removeprefix("/v1/trades/")]
        if "since_tid" in query:
            later = [deal for deal in tape if deal.id > int(query["since_tid"])]
        else:
            later = [deal for deal in tape if deal.time // MILLISECOND > int(query["timestamp"])]
        limit = min(500, int(query.get("limit_trades", 50)))
        return [
            {
                "timestampms": deal.time // MILLISECOND,
                "tid": deal.id,
                "price": str(deal.price),
                "amount": str(deal.size),
            }
            for deal in reversed(later[-limit:] if self.serves_latest else later[:limit])
        ]


SERVERS = {
    server.name: server
    for server in (CoinbaseServer, KrakenServer, BitstampServer, BitfinexServer, GeminiServer)
}


def venue_server(venue, pairs, *, clock=time.time_ns, beat=0.01):
    """A stand-in for `venue` that lists `pairs`, with a heartbeat every `beat` seconds."""
    return SERVERS[venue](pairs, clock, beat)
