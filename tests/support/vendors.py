"""Loopback stand-ins for the reference data services, serving the values that a test gives them.

Each runs in a thread, so it also serves other processes:

    with FakeCoinGecko() as gecko, FakeEcb() as ecb:
        gecko.latest["BTC"] = Point(now, price="64000.5", volume="3e10", supply="19700000")
        gecko.history["BTC"] = [Point(midnight, "63000", "2e10", "19699000"), ...]
        ecb.rates[date(2026, 3, 2)] = {"USD": "1.08", "SEK": "11.2"}
        environ = gecko.environ | ecb.environ
"""

import threading
import time
from base64 import b64encode
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal, localcontext
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import msgspec

from truemark.assets import vendor_id
from truemark.engine.instants import DAY, SECOND

_JSON = msgspec.json.Encoder(decimal_format="number")


@dataclass(frozen=True)
class Point:
    """An asset's values at an instant in nanoseconds. Numbers are strings or Decimals."""

    time: int
    price: object
    volume: object = None
    supply: object = None
    max_supply: object = None

    @property
    def market_cap(self):
        if self.price is None or self.supply is None:
            return None
        with localcontext(prec=100):
            return Decimal(self.price) * Decimal(self.supply)


@dataclass(frozen=True)
class Request:
    path: str
    query: dict
    headers: Message
    body: bytes


@dataclass(frozen=True)
class Reply:
    """A body that is not bytes is sent as JSON."""

    body: object
    status: int = 200


class FakeService:
    source = ""

    def __init__(self, now=time.time_ns, key=""):
        self.clock = now
        self.key = key
        self.requests = []
        # By the end of a path: replies to send once each, and a reply to send until removed.
        self.once = defaultdict(list)
        self.always = {}

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.service = self
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    @property
    def url(self):
        return f"http://127.0.0.1:{self._server.server_port}"

    @property
    def environ(self):
        """Settings that point the source here, and make it quick."""
        values = {"URL": self.url, "INTERVAL": "0.02", "RATE": "600000", "KEY": self.key}
        return {f"TRUEMARK_{self.source}_{name}": value for name, value in values.items()}

    def asked(self, ending):
        return [request for request in self.requests if request.path.endswith(ending)]

    def serve(self, request):
        self.requests.append(request)
        for ending, replies in list(self.once.items()):
            if replies and request.path.endswith(ending):
                return replies.pop(0)
        for ending, reply in list(self.always.items()):
            if request.path.endswith(ending):
                return reply
        return self.answer(request)

    def answer(self, request):
        raise NotImplementedError


class _Handler(BaseHTTPRequestHandler):
    def handle(self):
        try:
            super().handle()
        except ConnectionError:
            # A source is cancelled in the middle of a request when its test ends.
            self.close_connection = True

    def do_GET(self):
        url = urlsplit(self.path)
        length = int(self.headers.get("Content-Length", 0))
        sent = self.rfile.read(length)
        if len(sent) < length:
            return
        request = Request(url.path, dict(parse_qsl(url.query)), self.headers, sent)
        reply = self.server.service.serve(request)
        body = reply.body if isinstance(reply.body, bytes) else _JSON.encode(reply.body)
        self.send_response(reply.status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


class FakeVendor(FakeService):
    def __init__(self, now=time.time_ns, key=""):
        super().__init__(now, key)
        self.latest = {}
        self.history = {}


class FakeCoinGecko(FakeVendor):
    """`latest` and `history` are by register id."""

    source = "COINGECKO"

    def answer(self, request):
        if request.path == "/coins/markets":
            ids = request.query["ids"].split(",")
            rows = [self.row(asset, point) for asset, point in list(self.latest.items())]
            page = int(request.query.get("per_page", 100))
            return Reply([row for row in rows if row["id"] in ids][:page])
        days = int(request.query["days"])
        if days > 365 and "x-cg-pro-api-key" not in request.headers:
            status = {"error_code": 10012, "error_message": "Over the allowed time range."}
            return Reply({"error": {"status": status}}, 401)
        for asset, points in list(self.history.items()):
            if request.path == f"/coins/{vendor_id(asset, 'coingecko')}/market_chart":
                recent = [point for point in points if point.time >= self.clock() - days * DAY]
                return Reply(
                    {
                        "prices": [[p.time // 10**6, _number(p.price)] for p in recent],
                        "market_caps": [[p.time // 10**6, p.market_cap] for p in recent],
                        "total_volumes": [[p.time // 10**6, _number(p.volume)] for p in recent],
                    }
                )
        return Reply({"error": "coin not found"}, 404)

    @staticmethod
    def row(asset, point):
        return {
            "id": vendor_id(asset, "coingecko"),
            "symbol": asset.lower(),
            "current_price": _number(point.price),
            "total_volume": _number(point.volume),
            "circulating_supply": _number(point.supply),
            "max_supply": _number(point.max_supply),
            "last_updated": _iso(point.time),
        }


class FakeCoinMarketCap(FakeVendor):
    """`latest` and `history` are by CoinMarketCap id; `coins` gives each its symbol and rank."""

    source = "COINMARKETCAP"

    def __init__(self, now=time.time_ns, key="cmc-key"):
        super().__init__(now, key)
        self.coins = {}

    @staticmethod
    def error(status, code, message):
        return Reply({"status": {"error_code": code, "error_message": message}}, status)

    def answer(self, request):
        query = request.query
        if request.headers["X-CMC_PRO_API_KEY"] != self.key:
            return self.error(401, 1001, "This API Key is invalid.")
        if request.path == "/v3/cryptocurrency/quotes/historical":
            start = int(query["time_start"]) * SECOND
            points = [p for p in self.history.get(int(query["id"]), []) if p.time >= start]
            quotes = [
                {"timestamp": _iso(point.time), "quote": {"USD": self._quote(point)}}
                for point in points[: int(query.get("count", 10))]
            ]
            data = {query["id"]: {"quotes": quotes}}
        else:
            wanted = (query.get("id") or query["symbol"]).split(",")
            if not all(word.isalnum() for word in wanted):
                return self.error(400, 400, "Symbols must be alphanumeric.")
            data = [
                self._coin(coin, symbol, rank)
                for coin, (symbol, rank) in list(self.coins.items())
                if (str(coin) if "id" in query else symbol) in wanted
            ]
        return Reply({"status": {"error_code": "0", "error_message": ""}, "data": data})

    def _coin(self, coin, symbol, rank):
        point = self.latest[coin]
        return {
            "id": coin,
            "symbol": symbol,
            "cmc_rank": rank,
            "circulating_supply": _number(point.supply),
            "max_supply": _number(point.max_supply),
            "last_updated": _iso(point.time),
            "quote": [{"symbol": "USD", "last_updated": _iso(point.time), **self._quote(point)}],
        }

    @staticmethod
    def _quote(point):
        price, volume = _number(point.price), _number(point.volume)
        return {"price": price, "volume_24h": volume, "market_cap": point.market_cap}


class FakeCryptoCompare(FakeVendor):
    """`latest` and `history` are by symbol. A point of history is a candle's start and close."""

    source = "CCCAGG"

    def __init__(self, now=time.time_ns, key="cccagg-key"):
        super().__init__(now, key)

    @staticmethod
    def error(message):
        return Reply({"Response": "Error", "Message": message, "Data": {}})

    def answer(self, request):
        unknown = self.error("CCCAGG market does not exist for this coin pair")
        if request.headers["Authorization"] != f"Apikey {self.key}":
            return Reply({"Data": {}, "Err": {"message": "API key required"}}, 401)
        if request.path == "/data/v2/histoday":
            points = self.history.get(request.query["fsym"], [])[-int(request.query["limit"]) - 1 :]
            candles = [{"time": p.time // SECOND, "close": _number(p.price)} for p in points]
            return Reply({"Response": "Success", "Data": {"Data": candles}}) if points else unknown
        if len(request.query["fsyms"]) > 300:
            return self.error("fsyms param is invalid. (fsyms length is higher than maxlength)")
        prices = {
            symbol: {"USD": {"PRICE": _number(point.price), "LASTUPDATE": point.time // SECOND}}
            for symbol, point in list(self.latest.items())
            if symbol in request.query["fsyms"].split(",")
        }
        return Reply({"RAW": prices}) if prices else unknown


class FakeEcb(FakeService):
    """`rates` maps a date to the units of each currency for one euro."""

    source = "ECB"

    def __init__(self, now=time.time_ns):
        super().__init__(now)
        self.rates = {}

    def answer(self, request):
        days = sorted(self.rates, reverse=True)
        today = datetime.fromtimestamp(self.clock() // SECOND, UTC).date()
        files = {
            "/eurofxref-daily.xml": days[:1],
            "/eurofxref-hist-90d.xml": [day for day in days if today - day < timedelta(90)],
            "/eurofxref-hist.xml": days,
        }
        if request.path not in files:
            return Reply(b"", 404)
        return Reply(self.document({day: self.rates[day] for day in files[request.path]}))

    @staticmethod
    def document(rates):
        cubes = "".join(
            f'<Cube time="{day}">'
            + "".join(f'<Cube currency="{name}" rate="{rate}"/>' for name, rate in row.items())
            + "</Cube>"
            for day, row in rates.items()
        )
        return (
            '<gesmes:Envelope xmlns:gesmes="http://www.gesmes.org/xml/2002-08-01" '
            'xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">'
            f"<Cube>{cubes}</Cube></gesmes:Envelope>"
        ).encode()


class FakeBitcoinNode(FakeService):
    """`results` is by RPC method. `key` is the password."""

    source = "BITCOIN"

    def __init__(self, height, supply, key="node-password"):
        super().__init__(key=key)
        chain = {"chain": "main", "blocks": height, "headers": height}
        self.results = {
            "getblockchaininfo": chain | {"initialblockdownload": False},
            "gettxoutsetinfo": {"height": height, "total_amount": _number(supply)},
        }

    @property
    def environ(self):
        values = {"USER": "truemark", "PASSWORD": self.key, "UTXO_INTERVAL": "0.02", "KEY": ""}
        return super().environ | {f"TRUEMARK_BITCOIN_{name}": v for name, v in values.items()}

    def answer(self, request):
        token = b64encode(f"truemark:{self.key}".encode()).decode()
        if request.headers["Authorization"] != f"Basic {token}":
            return Reply(b"", 401)
        call = msgspec.json.decode(request.body)
        if call["method"] not in self.results:
            return Reply({"error": {"code": -32601, "message": "Method not found"}})
        return Reply({"result": self.results[call["method"]], "error": None, "id": call["id"]})


def _number(value):
    return None if value is None else Decimal(value)


def _iso(instant):
    moment = datetime.fromtimestamp(instant // SECOND, UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{instant % SECOND // 10**6:03d}Z"
