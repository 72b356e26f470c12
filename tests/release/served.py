"""The interface that a running stack shows, one fact to a line."""

import json
import re
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import httpx

from tests.support.stack import eventually

_INDEX = "/indices/{ticker}"
_TOPICS = ("members", "methodology", "venues", "whitelist", "calendar", "notices", "files")
_BOTH = [
    "/notices",
    _INDEX,
    *(f"{_INDEX}/{name}" for name in ("chart", "levels", "levels/{time}", *_TOPICS)),
]
_DOWNLOADS = ("levels.csv", "constituents.csv", "rulebook", "levels/{time}/evidence")
_SITE = [
    *("/", "/verify", "/live", f"{_INDEX}/level", *_BOTH),
    *(f"/api/v1{path}" for path in ("/indices", "/keys", *_BOTH)),
    *(f"/api/v1{_INDEX}/{name}" for name in _DOWNLOADS),
]
_PARAMETERS = ("at", "before", "count", "end", "limit", "range", "start", "ticks", "version")
_CONSOLE = ("/", "/cases", "/cases/1", "/proposals", "/proposals/1", "/actions", "/console.css")
# The keys under these are assets or tags.
_FREE_KEYS = ("units", "tags")


@contextmanager
def webhook(stored):
    """Adds a recipient to the home, and yields the headers and body of each POST that it gets."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append((self.headers, self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/"
            stored.run("recipients", "add", url, "--home", "home")
            yield posts
        finally:
            server.shutdown()


def served(stack, stored, posts):
    scenario = stored.read("scenario.json")
    headers, body = eventually(lambda: posts, "a webhook")[0]
    stored.run("backup", "--out", "new-backup", "--home", "home")
    stored.run("export", *scenario["export"], "--out", "new-export", "--home", "home")
    facts = {
        *_site(stack, scenario["api_key"]),
        *_console(stack, scenario),
        *(f"webhook header {name.lower()}" for name in headers if name.startswith("webhook-")),
        *_shape("webhook", ".json", body.decode()),
        *_shape(
            "backup manifest", ".json", (stored.folder / "new-backup/manifest.json").read_text()
        ),
        *_export(stored.folder / "new-export"),
        *_shape("rulebook show", ".json", stored.run("rulebook", "show", "HODL5").stdout),
        *_shape("stack.json", ".json", (stack.home / "stack.json").read_text()),
    }
    return sorted(facts)


def _shape(name, kind, text):
    if kind.endswith("json"):
        return [f"json {name} {key}" for key in _keys(json.loads(text))]
    if kind.endswith("csv"):
        columns = text.splitlines()[0].split(",")
        return [f"csv {name} column {place} is {each}" for place, each in enumerate(columns, 1)]
    return []


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{'*' if path.endswith(_FREE_KEYS) else key}")
    elif isinstance(value, list):
        yield f"{path} list"
        for item in value:
            yield from _keys(item, f"{path}[]")
    else:
        yield path if value is None else f"{path} {type(value).__name__}"


def _export(folder):
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        yield f"file export {name}"
        name = re.sub("^rulebooks/.*", "rulebooks/*", name)
        if path.suffix in (".json", ".csv"):
            yield from _shape(f"export {name}", path.suffix, path.read_text())


def _site(stack, key):
    headers = {"authorization": f"Bearer {key}"}
    with httpx.Client(base_url=stack.web, headers=headers, trust_env=False, timeout=60) as site:

        def get(route, ticker="HODL5", **parameters):
            return site.get(route.format(ticker=ticker, time="2025-11-26"), params=parameters)

        tickers = [each["ticker"] for each in site.get("/api/v1/indices").json()["indices"]]
        for route in _SITE:
            is_data = route.startswith("/api/")
            for ticker in tickers if is_data and "{ticker}" in route else ["HODL5"]:
                if (reply := get(route, ticker)).status_code == 200:
                    kind = reply.headers["content-type"].partition(";")[0]
                    yield f"route site GET {route} gives {kind}"
                    yield from _shape(route, kind, reply.text) if is_data else ()
            # A parameter that is read is refused when it makes no sense.
            for name in _PARAMETERS if is_data and "{time}" not in route else ():
                if get(route, **{name: "?"}).status_code == 400:
                    yield f"route site GET {route} takes {name}"
        # With a rebalance announced.
        members = f"/api/v1{_INDEX}/members"
        yield from _shape(members, ".json", get(members, at="2025-11-27").text)
        yield from _shape("an error", ".json", get(members, "NONE").text)
        yield from _daily_files(site, get(f"/api/v1{_INDEX}/files").text)
        for path in re.findall(r'"(/static/[^"]+)"', site.get("/").text):
            if site.get(path).status_code == 200:
                yield "route site GET /static/{name}"


def _daily_files(site, listing):
    for name in set(re.findall(r'"(HODL5_2025-11-2[78]_[^"]+)"', listing)):
        if (reply := site.get(f"/api/v1/indices/HODL5/files/{name}")).status_code == 200:
            yield f"route site GET /api/v1{_INDEX}/files/{name}"
            yield from _shape(f"daily {name.split('_')[2]}", name, reply.text)


def _console(stack, scenario):
    address = f"http://{stack.address('oversight', 'web')}"
    with httpx.Client(base_url=address, trust_env=False, timeout=60) as console:

        def post(path, page, **form):
            token = re.search(r'name="token" value="([^"]+)"', console.get(page).text)[1]
            status = console.post(path, data=form | {"token": token}).status_code
            return f"route console POST {path} with {sorted(form)} gives {status}"

        yield post("/sign-in", "/sign-in", key=scenario["staff"]["committee"])
        for path in _CONSOLE:
            yield f"route console GET {path} gives {console.get(path).status_code}"
        # It was decided long ago, so this changes nothing.
        yield post("/proposals/1", "/", decision="reject", comment="Too late")
        yield post("/sign-out", "/")
