"""Evidence of each status and revision, from one replay through the real services.

BASKET holds 6 A and 8 B, at 10 and 5. FIXING is the median of A's trades in the hour to noon.
"""

import json
from base64 import b64decode
from datetime import UTC, datetime
from decimal import Decimal
from hashlib import sha256

import grpc
import pytest

from tests.services.publication.proof.test_commands import fetch
from tests.support.stack import eventually, running, truemark
from truemark import Client
from truemark.audit.verification import verify
from truemark.record.database import Database
from truemark.record.staff import Role, add_person
from truemark.stack.home import Home

_CLOSE = 'name = "A drill"\nschedule = { close = 12:00:00, timezone = "UTC" }\n'
FILES = {
    "BASKET.toml": f"""ticker = "BASKET"\n{_CLOSE}
price.method = "vendor"
level = {{ formula = "units", base_date = 2024-01-01 }}
selection.count = 2
weighting = {{ scheme = "by-rank", weights = [0.6, 0.4] }}
guards.close_move = 0.5
""",
    "FIXING.toml": f"""ticker = "FIXING"\n{_CLOSE}
price = {{ method = "partitioned-median", venues = ["kraken"] }}
level = {{ formula = "fixing", asset = "A", base_date = 2024-01-01 }}
""",
    # It holds the same, and is rebalanced within a day of noon on 1 January.
    "RANDOM.toml": """ticker = "RANDOM"\nname = "A drill"
schedule = { close = 12:00:00, timezone = "UTC", tick = "1h" }
price.method = "vendor"
level = { formula = "divisor", base_date = 2023-12-29 }
selection.count = 2
weighting.scheme = "capitalisation"
rebalance.rule = "random-window"
""",
    "data/opening.csv": "time,asset,price,supply\n2023-12-29,A,10,6\n2023-12-29,B,5,8\n",
    # B has no price on the 2nd and the 3rd.
    "data/market.csv": "time,asset,price,supply\n"
    + "".join(
        f"2024-01-0{day}T12:00:00Z,A,{price},6\n"
        + (f"2024-01-0{day}T12:00:00Z,B,5,8\n" if day not in (2, 3) else "")
        for day, price in enumerate([10, 10, 11, 12, 13, 14, 30, 31, 31], 1)
    ),
    "data/trades.csv": "time,venue,base,quote,price,size\n"
    "2024-01-01T11:30:00Z,kraken,A,USD,10,1\n2024-01-03T11:30:00Z,kraken,A,USD,11,1\n",
    "data/events.csv": f"""time,event,ticker,amount,token
2023-12-30T00:00:00Z,commitment,RANDOM,,{sha256(b"secret").hexdigest()}
2023-12-31T13:00:00Z,reveal,RANDOM,,secret
2024-01-04T00:00:00Z,freeze,,,
2024-01-05T00:00:00Z,unfreeze,,,
2024-01-05T00:00:00Z,withhold,BASKET,,
2024-01-06T00:00:00Z,adjustment,BASKET,4,
2024-01-07T18:00:00Z,release_close,BASKET,,
""",
    "right.csv": "time,asset,price\n2024-01-07T12:00:00Z,A,29\n2024-01-08T12:00:00Z,A,32\n",
}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """A's prices of the 7th and the 8th are corrected. The 7th had been held and released."""
    folder = tmp_path_factory.mktemp("statuses")
    (folder / "data").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    arguments = [
        "--replay",
        "data",
        *(f"--index={name}" for name in FILES if name.endswith("toml")),
    ]
    with running(folder / "home", *arguments, until="replay complete") as stack:
        database = Database(Home(stack.home).database_url)
        one, two = (add_person(database, role, [role]) for role in (Role.OPERATOR, Role.COMPLIANCE))
        database.engine.dispose()
        fix = "--data", folder / "right.csv", "--reason", "A drill"
        stack.run("oversight", "correct", *fix, "--key", one)
        stack.run("oversight", "approve", 1, "--key", two)
        with Client(stack.address("publication"), stack.key) as client:
            seventh = datetime(2024, 1, 7, 12, tzinfo=UTC)
            eventually(lambda: client.level("BASKET", seventh).revision == 2, "the correction")
        yield stack


@pytest.mark.parametrize(
    ("ticker", "day", "revision", "status", "level"),
    [
        ("BASKET", 2, 0, "ok", 100),
        ("BASKET", 3, 0, "stale", 106),
        ("BASKET", 4, 0, "frozen", 106),
        # From here on the level is 6 A + 40 − 4.
        ("BASKET", 6, 0, "ok", 120),
        ("BASKET", 7, 1, "ok", 216),
        ("BASKET", 7, 2, "restated", 210),
        ("BASKET", 8, 0, "ok", 222),
        ("BASKET", 8, 1, "restated", 228),
        ("FIXING", 1, 0, "ok", 10),
        ("FIXING", 2, 0, "carried", 10),
        ("FIXING", 4, 0, "frozen", 11),
        ("FIXING", 5, 0, "carried", 11),
    ],
)
def test_each_status_with_a_value_verifies(stack, ticker, day, revision, status, level):
    found = verify(fetch(stack, ticker, date=f"2024-01-0{day}", revision=revision)).level
    assert (found.status, found.level, found.revision) == (status, Decimal(level), revision)


@pytest.mark.parametrize(("day", "why"), [(5, "withheld"), (7, "held: it moved by over 50%")])
def test_a_close_with_no_value_says_why_it_has_no_evidence(stack, day, why):
    with pytest.raises(grpc.RpcError, match=f"nothing to prove: {why}"):
        fetch(stack, "BASKET", date=f"2024-01-0{day}", revision=0)


@pytest.mark.parametrize(
    ("revision", "warnings"),
    [(0, ["SUPERSEDED: revision 1 had replaced it when this file was made"]), (1, [])],
)
def test_verify_names_the_revision_and_one_that_supersedes_it(stack, tmp_path, revision, warnings):
    file = tmp_path / "evidence.json"
    file.write_bytes(fetch(stack, "BASKET", date="2024-01-08", revision=revision))
    said = truemark("verify", file).stdout.splitlines()
    assert f"revision: {revision}" in said
    assert [line for line in said if line.startswith("SUPERSEDED")] == warnings


def test_a_level_after_a_random_rebalance_verifies_with_its_secret(stack):
    data = fetch(stack, "RANDOM", date="2024-01-03")
    assert verify(data).level.level == 106
    directives = [each["directive"] for each in json.loads(data)["recomputation"]["directives"]]
    assert [each["event"] for each in directives] == ["commitment", "reveal"]


def test_the_logged_rulebook_carries_its_calendar(stack):
    tables = json.loads(fetch(stack, "FIXING", date="2024-01-01"))["rulebook"]["schedule"]["tables"]
    assert b64decode(tables["zone"]).startswith(b"TZif")
