"""Confirmations, files and notices, from one replay through the real services."""

import grpc
import pytest

from tests.services.publication.files.records import Record, at, replay_arguments
from tests.services.publication.outbox.servers import relay
from tests.support.stack import eventually, running, truemark
from truemark.record.recipients import Audience, add_recipient
from truemark.stack.home import Home
from truemark.v1.delivery_service_pb2 import GetConfirmationRequest
from truemark.v1.delivery_service_pb2_grpc import DeliveryServiceStub
from truemark.wire.mapping import timestamp

ORDER = ("--tokens", "10", "--at", "2021-03-24T18:00:30+01:00")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    (home := folder / "home").mkdir()
    database = Record(Home(home).database_url).database
    add_recipient(database, "ops@example.com", Audience.PUBLIC, ["WINDOW"], ["rebalance"])
    with relay() as server:
        smtp = {"HOST": "127.0.0.1", "PORT": server.port, "SECURITY": "none", "FROM": "a@b.example"}
        environ = {f"TRUEMARK_SMTP_{name}": str(value) for name, value in smtp.items()}
        arguments = replay_arguments(folder)
        with running(home, *arguments, until="replay complete", environ=environ) as stack:
            stack.mails = server.mails
            yield stack


def test_the_stack_and_the_files_confirm_alike(stack, tmp_path):
    folder = stack.home.parent
    published = stack.run("deliver", "month", *ORDER, "--out", tmp_path / "order.html")
    computed = truemark("deliver", folder / "MONTH.toml", *ORDER, "--data", folder / "market.csv")
    for done in (published, computed):
        rows = [line.split() for line in done.stdout.splitlines()]
        assert ["AAA", "75.00%", "9", "900.00", "100.00000"] in rows
        assert ["Total", "100.00%", "1,200.00"] in rows
        assert ("not a published level" in done.stdout) == (done is computed)
    assert "1,200.00" in (tmp_path / "order.html").read_text()
    assert "Cash amount, USD: 1,200.00" in stack.run("deliver", "MONTH", *ORDER, "--cash").stdout


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"ticker": "NONE"}, "NOT_FOUND"),
        ({"tokens": "-1"}, "INVALID_ARGUMENT"),
        ({"at": None}, "INVALID_ARGUMENT"),
        ({"settlement": 7}, "INVALID_ARGUMENT"),
        ({"at": timestamp(at("03-24T17:01"))}, "FAILED_PRECONDITION"),
    ],
)
def test_refusals_have_their_status(stack, changes, code):
    order = {"ticker": "MONTH", "tokens": "1", "at": timestamp(at("03-24T17"))} | changes
    with stack.channel() as channel, pytest.raises(grpc.RpcError) as refused:
        DeliveryServiceStub(channel).GetConfirmation(
            GetConfirmationRequest(**order), metadata=stack.metadata
        )
    assert refused.value.code().name == code


def test_the_folder_catches_up(stack):
    # From 23 March to 3 April, for two indices.
    eventually(lambda: len(list(stack.home.glob("files/*/*/close-r0"))) == 24)
    level = stack.home / "files/MONTH/2021-04-02/close-r0/MONTH_2021-04-02_level_r0.csv"
    assert "MONTH,120.00,ok,USD,12.5," in level.read_text()


def test_the_launch_and_the_rebalance_are_mailed(stack):
    eventually(lambda: stack.metric("publication", "truemark_outbox_attempts_total") == 2)
    launch, rebalance = (mail.message for mail in stack.mails)
    assert rebalance["Subject"] == "[REPLAY] WINDOW: rebalance"
    assert "AAA 60.00%, BBB 40.00%" in launch.get_content()
    assert "AAA 60.00%, CCC 40.00%" in rebalance.get_content()
