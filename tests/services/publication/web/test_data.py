"""The JSON and the downloads, against figures worked out from the harness's small market."""

import csv
import json
from hashlib import sha256
from itertools import pairwise

import pytest

from tests.services.publication.web.harness import (
    ANNOUNCEMENT,
    EFFECT,
    FORMULA,
    SECOND_CLOSE,
    START,
    Record,
    rulebook,
    serving,
)
from tests.support.databases import KINDS, database_url
from tests.support.logs import at, top
from truemark.engine.clock import Mode
from truemark.engine.instants import DAY, MINUTE, rfc3339
from truemark.engine.rulebook import from_json, to_json
from truemark.record import tables
from truemark.rulebooks import load_rulebook

# One level a minute for 40 days, each the number of minutes so far, and a close every day.
MINUTES, LONG_START = 40 * 1440, at("2023-01-01")


def adopt(record, book):
    row = {"ticker": book.ticker, "version": book.version, "document": to_json(book)}
    with record.database.writing() as connection:
        connection.execute(tables.rulebooks.insert(), row)


@pytest.fixture(scope="module", params=KINDS)
def long_site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    record = Record(database_url(request.param, folder), folder).advance(SECOND_CLOSE)
    adopt(record, rulebook("HODL5", "LONG"))
    blank = "x''" if record.database.is_sqlite else "''::bytea"
    columns = [each.name for each in tables.levels.c if each.name != "flags"]
    with record.database.writing() as connection:
        connection.exec_driver_sql(
            f"INSERT INTO levels ({', '.join(columns)}) "
            f"WITH RECURSIVE m(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM m WHERE n < {MINUTES}) "
            f"SELECT 'LONG', {LONG_START} + n * {MINUTE}, 0, n + 1, CAST(n AS TEXT), 'ok', "
            f"n / 1440 * 1440 = n, 1, '', {blank} FROM m"
        )
        # The close of day 39 is corrected.
        corrected = {"ticker": "LONG", "time": LONG_START + 39 * DAY, "revision": 1, "level": "7"}
        rest = {"status": "restated", "is_close": True, "rulebook_version": 1, "note": ""}
        connection.execute(
            tables.levels.insert(), corrected | rest | {"sequence": MINUTES + 2, "workings": b""}
        )
        connection.exec_driver_sql("ANALYZE")
    with serving(record.database) as client:
        yield client


def values(levels):
    return [int(each["level"]) for each in levels]


def test_a_chart_has_ticks_samples_or_closes_by_its_range(long_site):
    def points(name):
        return values(long_site.api("/indices/LONG/chart", range=name)["points"])

    assert points("1h") == list(range(MINUTES - 60, MINUTES + 1))
    day = points("1d")
    assert (day[0], day[-1], len(day)) == (7, MINUTES, 501)
    assert {b - a for a, b in pairwise(day[1:])} == {2, 3}
    assert points("all") == [*range(0, 39 * 1440, 1440), 7, MINUTES]
    assert "<svg" in long_site.get("/indices/LONG?range=1m").text


def test_history_pages_on_without_a_gap_or_a_repeat(long_site):
    found, start = [], "2023-01-01"
    while start:
        page = long_site.api("/indices/LONG/levels", start=start, limit=7)
        found, start = found + page["levels"], page["next_start"]
    assert values(found) == [*range(0, 39 * 1440, 1440), 7, MINUTES]
    ticks = long_site.api(
        "/indices/LONG/levels", ticks="true", start="2023-01-01T01:58:00+01:00", limit=2
    )
    assert (values(ticks["levels"]), ticks["next_start"]) == ([58, 59], "2023-01-01T01:00:00Z")


def test_the_page_of_levels_pages_back(long_site):
    first = long_site.get("/indices/LONG/levels?ticks=true").text
    assert first.count('<td class="figure">') == 50
    assert f"end={rfc3339(LONG_START + (MINUTES - 50) * MINUTE)}" in first
    closes = long_site.get("/indices/LONG/levels").text
    assert closes.count('<td class="figure">') == 41
    assert "revision 1" in closes


def test_a_long_download_is_streamed_whole(long_site):
    path = "/api/v1/indices/LONG/levels.csv?ticks=true"
    answer = long_site.get(f"{path}&start=2023-01-01&end=2023-01-03")
    assert answer.headers["transfer-encoding"] == "chunked"
    assert answer.text.splitlines() == [
        "time,ticker,level,status",
        *(f"{rfc3339(LONG_START + n * MINUTE)},LONG,{n},ok" for n in range(3 * 1440)),
    ]
    assert len(long_site.get(path).text.splitlines()) == 1 + 1441
    assert long_site.get(f"{path}&start=2023-01-01").status_code == 400
    assert long_site.get(f"{path}&end=2020-01-01").text == "time,ticker,level,status\n"


def test_the_board_has_each_level_and_its_change(long_site):
    board = {each["ticker"]: each for each in long_site.api("/indices")["indices"]}
    month = board["MONTH"]
    # (12 × 300 + 10 × 100) / (10 × 300 + 10 × 100)
    assert (month["latest"]["level"], month["change"]) == ("115.00", "0.15000000")
    assert (month["latest"]["time"], month["latest"]["status"]) == ("2024-01-23T16:00:00Z", "ok")
    assert month["change_since"]["time"] == "2024-01-22T16:00:00Z"
    assert month == long_site.api("/indices/MONTH")


def test_members_drift_and_a_pro_forma_lasts_until_its_effect(record, site):
    record.advance(ANNOUNCEMENT)
    members = site.api("/indices/MONTH/members")
    weights = {each["asset"]: each["weight"] for each in members["composition"]["constituents"]}
    assert weights == {"ALPHA": "0.75", "BETA": "0.25"}
    # 3600 and 1000 of 4600; then 3600 and 2000 of 5600.
    assert members["drifted"]["weights"]["ALPHA"] == "0.782608695652173913"
    targets = {each["asset"]: each["weight"][:8] for each in members["pro_forma"]["targets"]}
    assert targets == {"ALPHA": "0.642857", "NEWCOMER": "0.357142"}

    record.advance(EFFECT)
    after = site.api("/indices/MONTH/members")
    assert (after["pro_forma"], after["composition"]["time"]) == (None, "2024-01-31T16:00:00Z")
    before = site.api("/indices/MONTH/members", at="2024-01-30")
    assert before["composition"] == members["composition"]


def test_a_level_is_found_by_an_instant_and_a_close_by_its_date(record, site):
    record.advance(ANNOUNCEMENT)
    for asked, found in {
        "2024-01-23": "2024-01-23T16:00:00Z",
        "2024-01-23T15:59:59Z": "2024-01-23T12:00:00Z",
        "latest": "2024-01-26T16:00:00Z",
    }.items():
        assert site.api(f"/indices/MONTH/levels/{asked}")["level"]["time"] == found
    assert "2024-01-23 12:00:00" in site.get("/indices/MONTH/level?time=2024-01-23T13:00").text


def test_the_whitelist_is_of_the_assets_that_had_the_tag(record, site):
    record.advance(START)
    # A later version's tag says nothing of a review that was made before it.
    adopt(record, rulebook("HODL5", "MONTH", version=2, eligibility={"require_tags": ["other"]}))
    found = site.api("/indices/MONTH/whitelist")
    assert found["required_tags"] == ["listed"]
    assert {
        each["asset"]: (each["whitelisted"], each["excluded_as"]) for each in found["assets"]
    } == {
        "ALPHA": (True, []),
        "BETA": (True, []),
        "OUTSIDER": (False, []),
        "PEG": (True, ["pegged"]),
    }


def test_each_version_of_the_rules_can_be_read_and_downloaded(record, site):
    record.advance(START)
    second = rulebook("HODL5", "MONTH", version=2, selection=top(9))
    adopt(record, second)
    latest, first = (site.api("/indices/MONTH/methodology", version=v) for v in ("", 1))
    assert (latest["version"], latest["versions"]) == (2, [1, 2])
    assert latest["rules"]["Members"].startswith("the 9 largest")
    assert first["rules"]["Members"].startswith("the 2 largest")
    assert from_json(site.get("/api/v1/indices/MONTH/rulebook?version=2").text) == second
    assert site.get("/api/v1/indices/MONTH/rulebook?version=3").status_code == 404


def test_the_calendar_and_venues_follow_the_rulebook(record, site):
    record.advance(START)
    calendar = site.api("/indices/MONTH/calendar", count=1)
    assert [(each["step"], each["time"]) for each in calendar["events"]] == [
        ("review", "2024-01-25T16:00:00Z"),
        ("announcement", "2024-01-26T22:00:00Z"),
        ("effect", "2024-01-31T16:00:00Z"),
    ]
    # Good Friday and Easter Monday.
    assert calendar["holidays"][:2] == ["2024-03-29", "2024-04-01"]
    assert site.api("/indices/MONTH/venues")["roster"] == "none"
    adopt(record, load_rulebook("BRP-USD"))
    venues = site.api("/indices/BRP-USD/venues")["venues"]
    assert [each["venue"] for each in venues if not each["counts"]] == ["bittrex", "liquid"]
    assert len(venues) == 6


def test_an_index_without_levels_and_a_record_without_indices_have_their_pages(record, site):
    assert "No index has been published yet" in site.get("/").text
    assert site.api("/indices") == {"simulated": False, "indices": []}
    record.advance(START)
    adopt(record, load_rulebook("BRP-USD"))
    adopt(record, load_rulebook("LYCI"))
    record.advance(SECOND_CLOSE)
    answers = site.crawl(avoid="MONTH|RANDOM")
    assert {path for path, each in answers.items() if each.status_code != 200} == {
        f"{prefix}/indices/{ticker}/levels/latest"
        for prefix in ("", "/api/v1")
        for ticker in ("BRP-USD", "LYCI")
    }


def test_notices_page_back(record, site):
    record.advance(EFFECT)
    found, before = [], ""
    while before is not None:
        page = site.api("/indices/MONTH/notices", limit=2, before=before)
        found, before = found + page["notices"], page["next_before"]
    assert [each["time"] for each in found] == list(map(rfc3339, (EFFECT, ANNOUNCEMENT, START)))


def test_daily_files_match_their_manifest(record, site):
    record.advance(SECOND_CLOSE)
    page = site.api("/indices/MONTH/files", limit=1)
    (day,) = page["days"]
    assert (day["date"], page["next_before"]) == ("2024-01-23", "2024-01-23")
    files = {f["name"]: site.get(f"/api/v1/indices/MONTH/files/{f['name']}") for f in day["files"]}
    manifest = files.pop("MONTH_2024-01-23_close-manifest_r0.json").json()
    assert {each["name"]: each["sha256"] for each in manifest["files"]} == {
        name: sha256(answer.content).hexdigest() for name, answer in files.items()
    }
    earlier = site.api("/indices/MONTH/files", before=page["next_before"])
    assert [each["date"] for each in earlier["days"]] == ["2024-01-22"]


@pytest.mark.parametrize("mode", [Mode.SIMULATED, Mode.REPLAY])
def test_whatever_is_simulated_says_so_and_nothing_else_does(make_record, mode):
    with serving(make_record(mode=mode).advance(START).database) as site:
        answers = site.crawl(avoid="RANDOM|/static/|/evidence$")
    for path, answer in answers.items():
        name = answer.headers.get("content-disposition", "")
        if "/rulebook" in path:
            is_marked = "simulated" in name
        elif ".csv" in path:
            rows = list(csv.DictReader(answer.text.splitlines()))
            is_marked = answer.text.partition("\n")[0].endswith(",data")
            assert {row.get("data") for row in rows} <= {"simulated" if is_marked else None}
        elif path == "/live":
            is_marked = answer.json()["MONTH"]["simulated"]
        elif path.startswith("/api/"):
            is_marked = json.loads(answer.text, parse_float=pytest.fail)["simulated"]
        else:
            is_marked = "Simulated" in answer.text
        assert is_marked == (mode is Mode.SIMULATED), path


def test_an_assets_name_never_becomes_a_formula(make_record):
    with serving(make_record(second=FORMULA).advance(START).database) as site:
        answer = site.get("/api/v1/indices/MONTH/constituents.csv")
    assert answer.headers["content-disposition"] == 'attachment; filename="MONTH-constituents.csv"'
    assert answer.text.splitlines() == [
        "time,ticker,asset,weight,units,price,target_weight",
        "2024-01-22T16:00:00Z,MONTH,ALPHA,0.75,300,10,0.75",
        f"2024-01-22T16:00:00Z,MONTH,'{FORMULA},0.25,100,10,0.25",
    ]
