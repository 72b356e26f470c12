"""Each embargo on each route: a crawl of the whole site must not meet the hidden asset's name."""

from tests.services.publication.web.harness import (
    ANNOUNCEMENT,
    DISCLOSURE,
    IN_THE_WINDOW,
    START,
)
from truemark.engine.instants import SECOND
from truemark.record.api_keys import ApiKeys

CLOSE = "/api/v1/indices/RANDOM/levels/2024-02-01T16:00:00Z"
DAILY_FILE = "/api/v1/indices/RANDOM/files/RANDOM_2024-02-01_closing_r0.csv"
# Each crawl leaves out the other index, and the levels and files of the days before the review.
NOT_FOR_MONTH = r"/evidence$|RANDOM|(levels/|_)2024-01-2[234]"
NOT_FOR_RANDOM = r"/evidence$|MONTH|(levels/|_)2024-01-(2|30)"


def naming(asset, site, headers=None, *, avoid):
    answers = site.crawl(headers, avoid=avoid)
    assert {path for path, each in answers.items() if each.status_code != 200} == set()
    return {path for path, each in answers.items() if asset in each.text}


def test_a_review_is_hidden_from_everyone_until_it_is_announced(record, site):
    _, key = record.key()
    record.advance(ANNOUNCEMENT - SECOND)
    pro_forma = "/api/v1/indices/MONTH/files/MONTH_2024-01-26_pro-forma_r0.csv"
    for headers in (None, key):
        assert naming("NEWCOMER", site, headers, avoid=NOT_FOR_MONTH) == set()
        assert site.api("/indices/MONTH/members", headers, at="2024-01-30")["pro_forma"] is None
        assert site.get(pro_forma, headers=headers).status_code == 404

    record.advance(ANNOUNCEMENT)
    pages = {"/notices", *(f"/indices/MONTH/{x}" for x in ("members", "whitelist", "notices"))}
    assert naming("NEWCOMER", site, avoid=NOT_FOR_MONTH) >= {
        *pages,
        *(f"/api/v1{page}" for page in pages),
        pro_forma,
    }


def test_a_random_rebalance_reaches_subscribers_at_once_and_the_public_at_disclosure(record, site):
    _, key = record.key("RANDOM")
    record.advance(DISCLOSURE - SECOND)
    telling = {
        CLOSE,
        CLOSE.removeprefix("/api/v1"),
        DAILY_FILE,
        "/api/v1/indices/RANDOM/constituents.csv",
        "/indices/RANDOM",
        *(
            f"{prefix}/indices/RANDOM/{topic}"
            for prefix in ("", "/api/v1")
            for topic in ("members", "whitelist", "notices")
        ),
    }
    # The subscriber goes first, so that anything kept from those requests would show in the next.
    assert naming("SECRET", site, key, avoid=NOT_FOR_RANDOM) >= telling
    assert naming("SECRET", site, avoid=NOT_FOR_RANDOM) == set()
    assert site.get(DAILY_FILE).status_code == 403
    assert site.get(f"{CLOSE}/evidence").status_code == 403
    withheld = site.get(CLOSE).json()
    assert withheld["withheld_until"] == "2024-02-02T15:30:00Z"
    assert withheld["level"]["level"] == "115.00"
    assert withheld["level"].keys().isdisjoint({"holdings", "divisor", "unrounded", "proof"})

    record.advance(DISCLOSURE)
    assert naming("SECRET", site, avoid=NOT_FOR_RANDOM) >= telling


def test_before_the_random_instant_there_is_only_its_window(record, site):
    _, key = record.key("RANDOM")
    record.advance(IN_THE_WINDOW)
    assert naming("SECRET", site, key, avoid=NOT_FOR_RANDOM) == set()
    assert site.api("/indices/RANDOM/members", key)["pro_forma"] is None
    steps = {each["step"] for each in site.api("/indices/RANDOM/calendar", key)["events"]}
    assert steps == {"window_start", "window_middle", "window_end", "disclosure"}


def test_a_key_gets_only_its_own_indices_and_a_bad_one_nothing(record, site):
    record.advance(START)
    paths = [
        *site.crawl(avoid="RANDOM|static|/evidence$"),
        "/api/v1/indices/MONTH/levels/latest/evidence",
    ]
    key_id, key = record.key("RANDOM")
    for path in paths:
        answer = site.get(path, headers=key)
        assert answer.status_code == (403 if "MONTH" in path else 200), path
        assert "MONTH" in path or "MONTH" not in answer.text
        assert answer.headers["cache-control"] == "no-store"

    ApiKeys(record.database).revoke(key_id)
    assert {site.get(path, headers=key).status_code for path in paths} == {401}
    for header in ("Bearer wrong", "Bearer", "Basic YTpi"):
        answer = site.get("/api/v1/indices", headers={"Authorization": header})
        assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
