"""Evidence, verify, explain, signing and audit, against a running stack."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from random import Random

import grpc
import pytest

from tests.libs.audit.books import altered, leaves, signed_again
from tests.support.stack import eventually, running, truemark
from truemark.audit.verification import verify
from truemark.record.database import Database
from truemark.record.staff import Role, add_person
from truemark.signing.keys import Keyring
from truemark.signing.signed_level import CheckFailedError
from truemark.stack.home import Home
from truemark.v1.index_service_pb2 import GetLevelRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.v1.proof_service_pb2 import GetEvidenceRequest, ListSigningKeysRequest
from truemark.v1.proof_service_pb2_grpc import ProofServiceStub

pytestmark = pytest.mark.long

# One of each methodology, each on its own price method.
TICKERS = ("BRP-EUR", "BESTKRYP", "BL5M-S", "HODL5", "LYCI")


def latest(stack, ticker, **options):
    request = GetLevelRequest(ticker=ticker, with_workings=True, **options)
    with stack.channel() as channel:
        try:
            return IndexServiceStub(channel).GetLevel(request, metadata=stack.metadata).level
        except grpc.RpcError:
            return None


def fetch(stack, ticker, metadata=None, **at):
    with stack.channel() as channel:
        replies = ProofServiceStub(channel).GetEvidence(
            GetEvidenceRequest(ticker=ticker, **at), metadata=metadata or stack.metadata
        )
        return b"".join(reply.chunk for reply in replies)


def decided(stack, *proposal):
    database = Database(Home(stack.home).database_url)
    one, two = (add_person(database, f"operator-{n}", [Role.OPERATOR]) for n in (1, 2))
    database.engine.dispose()
    stack.run("oversight", "propose", *proposal, "--reason", "A drill", "--key", one)
    stack.run("oversight", "approve", 1, "--key", two)
    assert " done: " in stack.run("oversight", "proposals", "--all").stdout


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    indices = [word for ticker in TICKERS for word in ("--index", ticker)]
    home, environ = tmp_path_factory.mktemp("proof") / "home", {"TRUEMARK_ARCHIVE_SECONDS": "3"}
    with running(home, *indices, environ=environ) as stack:
        eventually(lambda: (level := latest(stack, "LYCI")) and not level.is_close, "ticks")
        yield stack


@pytest.mark.parametrize("closes_only", [True, False])
@pytest.mark.parametrize("ticker", TICKERS)
def test_each_methodology_verifies_until_a_value_is_altered(stack, ticker, closes_only):
    level, key = latest(stack, ticker, closes_only=closes_only), Keyring(stack.home / "signing")
    data = fetch(stack, ticker, time=level.time)
    found = verify(data, key.first().public_key)
    assert (str(found.level.level), found.proof.hash) == (level.level, level.proof.hash)
    content = json.loads(data)
    for parent, name in Random(ticker).sample(list(leaves(content)), 25):
        was, parent[name] = parent[name], altered(parent[name])
        with pytest.raises(CheckFailedError):
            verify(json.dumps(content).encode())
        parent[name] = was
    content["level"]["level"] = altered(level.level)
    with pytest.raises(CheckFailedError, match=f"the inputs give '{level.level}'"):
        verify(signed_again(content, key.find(level.proof.public_key)))


def test_the_commands_and_their_exit_statuses(stack, tmp_path):
    close, file = latest(stack, "BRP-EUR"), tmp_path / "evidence.json"
    stack.run("evidence", "BRP-EUR", "--at", close.time.ToDatetime().date(), "--out", file)
    said = truemark("verify", file).stdout
    assert f"is {close.level} EUR (ok, SIMULATED)" in said
    assert close.proof.public_key in said
    assert "not endorsed" in truemark("verify", file, "--public-key", "a" * 64, status=1).stderr
    file.write_text(file.read_text().replace(f'"{close.level}"', '"1.00"'))
    assert "not as it was signed" in truemark("verify", file, status=1).stderr
    assert "not evidence" in truemark("verify", stack.home / "stack.json", status=2).stderr
    assert "--at noon" in stack.run("explain", "LYCI", "--at", "noon", status=2).stderr


@pytest.mark.parametrize(
    ("ticker", "options", "code"),
    [
        ("NONE", {}, "NOT_FOUND"),
        ("LYCI", {"date": str(date.max - timedelta(1))}, "INVALID_ARGUMENT"),
        ("LYCI", {"date": "2000-01-01"}, "NOT_FOUND"),
        ("LYCI", {"metadata": (("authorization", "Bearer wrong"),)}, "UNAUTHENTICATED"),
    ],
)
def test_a_bad_request_gets_its_status(stack, ticker, options, code):
    with pytest.raises(grpc.RpcError) as refused:
        fetch(stack, ticker, **options)
    assert refused.value.code().name == code


def test_a_tick_is_explained_with_its_venues(stack):
    tick = latest(stack, "BL5M-S")
    text = stack.run("explain", "BL5M-S", "--at", tick.time.ToJsonString()).stdout
    venues = text.partition("\nVenues")[2]
    assert not tick.holdings[0].venues
    assert all(f"\n{holding.asset} " in venues for holding in tick.holdings)
    assert all(word in text for word in (f"{tick.level} SEK", "Divisor", "FX", "2.5% a year"))


def test_a_rotation_in_the_log_changes_the_signer(stack):
    first = latest(stack, "HODL5")
    new = stack.run("signing", "new").stdout.strip()
    decided(stack, "signing-key", "--token", new)
    eventually(lambda: latest(stack, "HODL5").proof.public_key == new, "the new key")
    for at in ({}, {"time": first.time}):
        assert verify(fetch(stack, "HODL5", **at), first.proof.public_key).signer == new
    with stack.channel() as channel:
        ask = ProofServiceStub(channel).ListSigningKeys
        keys = ask(ListSigningKeysRequest(), metadata=stack.metadata).keys
    assert [each.public_key for each in keys] == [first.proof.public_key, new]
    listed = [line.split()[:2] for line in stack.run("signing", "list").stdout.splitlines()[1:]]
    assert listed == [[first.proof.public_key, "retired"], [new, "signing"]]


def test_the_audit_of_a_stack_that_has_archived_nothing_reads_its_bus(tmp_path):
    environ = {"TRUEMARK_ARCHIVE_SECONDS": "3600"}
    with running(tmp_path / "home", "--index", "BRP-USD", environ=environ) as stack:
        closes = len(stack.levels("BRP-USD").splitlines()) - 1
        done = stack.run("audit")
        assert not list(stack.home.glob("archive/input/*/*"))
        assert "the record reaches" in stack.run("audit", "--complete", status=1).stderr
    assert int(done.stdout.removeprefix("audit passed: ").split()[0]) >= closes > 40
    assert "were read from the bus" in done.stderr


def test_the_audit_runs_beside_the_stack_and_after_it(stack, tmp_path):
    """It stops the stack, so it comes last."""
    assert "audit passed" in stack.run("audit").stdout
    stack.stop()
    with closing(sqlite3.connect(stack.home / "record.db")) as record:
        (levels,) = record.execute("SELECT count(*) FROM levels").fetchone()
    assert f"audit passed: {levels:,} levels" in stack.run("audit").stdout
    copy = shutil.copytree(stack.home / "archive", tmp_path / "archive")
    max(copy.glob("input/*/*")).unlink()
    assert "once reached" in stack.run("audit", "--archive", copy, status=1).stderr
    assert "no record" in truemark("audit", "--home", tmp_path, status=2).stderr
