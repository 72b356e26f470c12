import asyncio
import hmac
import logging
from base64 import b64decode, b64encode
from contextlib import asynccontextmanager

import pytest
from prometheus_client import REGISTRY

from tests.services.publication.outbox.servers import PASSWORD, receiver, relay, self_signed
from tests.support.stack import eventually, free_port
from truemark.errors import InputError
from truemark.record.bulletins import BulletinKind
from truemark.record.recipients import (
    Audience,
    DeliveryState,
    add_recipient,
    delivery_statuses,
    remove_recipient,
    retry_recipient,
)
from truemark.settings import from_environment
from truemark_publication.outbox.dispatcher import Dispatcher
from truemark_publication.outbox.senders import OutboxSettings
from truemark_publication.outbox.store import OutboxStore


@pytest.fixture
def hook():
    with receiver() as server:
        yield server


@asynccontextmanager
async def dispatchers(record, count=1, **given):
    settings = OutboxSettings(**{"outbox_retry_seconds": 0.05} | given)
    dispatcher = Dispatcher(record.database, settings)
    await dispatcher.prepare()
    tasks = [asyncio.create_task(dispatcher.lead()) for _ in range(count)]
    try:
        yield
    finally:
        assert all(task.cancel() for task in tasks)
        await asyncio.wait(tasks)


async def until(condition):
    return await asyncio.to_thread(eventually, condition)


def counts(record, state):
    return [each.counts[state] for each in delivery_statuses(record.database)]


def with_notice(record, *addresses, title="New rules", text=""):
    record.until("03-24T18").announce("MONTH", BulletinKind.METHODOLOGY, title, text)
    return [
        add_recipient(record.database, each, Audience.PUBLIC, kinds=["methodology"])
        for each in addresses
    ]


def smtp(server, security="none", **others):
    sender = {"smtp_host": "127.0.0.1", "smtp_from": "index@example.com"}
    return sender | {"smtp_port": server.port, "smtp_security": security} | others


async def test_each_gets_only_what_they_chose_once_it_is_released_to_them(any_record, hook):
    record, database = any_record.until("03-24T18"), any_record.database
    OutboxStore(database).circulate()
    add_recipient(database, f"{hook.url}/issuer", Audience.SUBSCRIBER)
    add_recipient(database, f"{hook.url}/press", Audience.PUBLIC, ["window"])
    add_recipient(database, f"{hook.url}/legal", Audience.PUBLIC, kinds=["methodology"])
    # Two dispatchers, as when two replicas overlap.
    async with dispatchers(record, 2):
        for stop, owed in (
            ("03-26T22", [0, 0, 0]),
            ("03-26T23", [1, 0, 0]),
            ("04-02T16", [3, 0, 0]),
            ("04-02T18", [3, 1, 0]),
        ):
            await asyncio.to_thread(record.until, stop)
            await asyncio.to_thread(OutboxStore(database).circulate)
            assert [sum(each.counts.values()) for each in delivery_statuses(database)] == owed
        await until(lambda: counts(record, DeliveryState.SENT) == [3, 1, 0])
    assert sorted((post.path, post.ticker, post.time) for post in hook.posts) == [
        ("/issuer", "MONTH", "2021-03-26T23:00:00Z"),
        ("/issuer", "MONTH", "2021-03-31T17:00:00Z"),
        ("/issuer", "WINDOW", "2021-04-01T12:00:00Z"),
        ("/press", "WINDOW", "2021-04-01T12:00:00Z"),
    ]


async def test_a_webhook_is_signed_and_retried_under_one_id(any_record, hook, caplog):
    hook.statuses += [500, 307]
    [recipient] = with_notice(any_record, f"{hook.url}/hook?token=hush")
    labels = {"channel": "webhook", "outcome": "retry"}
    retries = REGISTRY.get_sample_value("truemark_outbox_attempts_total", labels) or 0
    async with dispatchers(any_record):
        await until(lambda: counts(any_record, DeliveryState.SENT) == [1])
    assert [post.path for post in hook.posts] == ["/hook?token=hush"] * 3
    assert len({post.headers["webhook-id"] for post in hook.posts}) == 1
    key = b64decode(recipient.secret.removeprefix("whsec_"))
    for post in hook.posts:
        signed = "{webhook-id}.{webhook-timestamp}.".format_map(post.headers).encode() + post.body
        expected = b64encode(hmac.new(key, signed, "sha256").digest()).decode()
        assert post.headers["webhook-signature"] == f"v1,{expected}"
        assert (post.title, post.kind, post.data) == ("New rules", "methodology", "live")
    assert REGISTRY.get_sample_value("truemark_outbox_attempts_total", labels) == retries + 2
    logged = [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert [each.error for each in logged] == ["HTTP 500", "HTTP 307: redirects are not followed"]
    assert not any(text in str(list(map(vars, logged))) for text in ("hush", recipient.secret))


async def test_silent_and_endless_servers_hold_up_nobody(record, hook):
    with receiver() as other:
        with_notice(record, f"{other.url}/silent", f"{hook.url}/endless", f"{hook.url}/sound")
        async with dispatchers(record, outbox_timeout_seconds=300):
            await until(lambda: other.posts and counts(record, DeliveryState.SENT) == [0, 1, 1])
    assert counts(record, DeliveryState.PENDING) == [1, 0, 0]


async def test_it_gives_up_after_the_last_attempt_until_told_to_retry(record, hook):
    addresses = (f"{hook.url}/silent", f"http://127.0.0.1:{free_port()}/", "ops@example.com")
    *_, mailbox = with_notice(record, *addresses)
    async with dispatchers(record, outbox_timeout_seconds=1, outbox_attempts=1):
        await until(lambda: counts(record, DeliveryState.FAILED) == [1, 1, 1])
    errors = [each.error for each in delivery_statuses(record.database)]
    assert errors == ["no answer in time", "connection refused", "TRUEMARK_SMTP_HOST is not set"]
    assert retry_recipient(record.database, mailbox.id) == 1
    with relay() as server:
        async with dispatchers(record, **smtp(server)):
            await until(lambda: counts(record, DeliveryState.SENT) == [0, 0, 1])
    assert delivery_statuses(record.database)[2].error == ""


def test_a_claim_shuts_out_others_until_it_lapses(any_record):
    [recipient], store = (
        with_notice(any_record, "ops@example.com"),
        OutboxStore(any_record.database),
    )
    store.circulate()
    # As if its replica had died, and the time allowed had passed.
    assert store.claim(recipient, 0).number == 1
    assert store.claim(recipient, 3600).number == 2
    assert store.claim(recipient, 3600) is None
    remove_recipient(any_record.database, recipient.id)
    assert add_recipient(any_record.database, "new@example.com", Audience.PUBLIC).id > recipient.id
    store.circulate()
    assert store.pending() == {}


def test_the_wait_doubles_up_to_an_hour():
    waits = [OutboxSettings().wait_after(n) for n in (1, 2, 3, 10, 11, 79, 80)]
    assert waits == [5, 10, 20, 2560, 3600, 3600, None]


@pytest.mark.parametrize("security", ["starttls", "tls"])
async def test_mail_goes_over_tls_with_a_login_and_text_stays_text(record, tmp_path, security):
    title = "Två\r\nBcc: x@example.com\u2028=?utf-8?q?=0A?= <b>"
    with_notice(record, "ops@example.com", title=title, text="First\n.\nLast €")
    pem = self_signed(tmp_path / "relay.pem")
    login = {"smtp_user": "index", "smtp_password": PASSWORD, "outbox_ca": pem}
    with relay(security, pem) as server:
        async with dispatchers(record, **smtp(server, security, **login)):
            await until(lambda: counts(record, DeliveryState.SENT) == [1])
    [mail] = server.mails
    assert (mail.to, mail.logged_in, mail.message["Bcc"]) == (["ops@example.com"], True, None)
    assert mail.message["Subject"] == "Två Bcc: x@example.com = ?utf-8?q?=0A?= <b>"
    assert mail.message.get_content_type() == "text/plain"
    assert "First\n.\nLast €" in mail.message.get_content().replace("\r\n", "\n")


@pytest.mark.parametrize(
    ("has_tls", "is_trusted", "error"),
    [
        (False, True, "does not offer STARTTLS"),
        (True, False, "certificate is not trusted"),
        (True, True, "SMTP 535: the login was refused"),
    ],
)
async def test_mail_is_held_back_from_a_doubtful_relay(
    record, tmp_path, has_tls, is_trusted, error
):
    with_notice(record, "ops@example.com")
    pem = self_signed(tmp_path / "relay.pem")
    login = {"smtp_user": "index", "smtp_password": "wrong", "outbox_ca": is_trusted and pem}
    with relay("starttls", has_tls and pem) as server:
        async with dispatchers(record, **smtp(server, "starttls", **login)):
            assert error in await until(lambda: delivery_statuses(record.database)[0].error)
    assert server.mails == []


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"FROM": ""}, "set TRUEMARK_SMTP_FROM"),
        ({"USER": "index"}, "set both"),
        ({"USER": "index", "PASSWORD": PASSWORD, "SECURITY": "none"}, "a login needs"),
    ],
)
def test_bad_settings_are_named(given, problem):
    given = {"HOST": "relay.example.com", "FROM": "index@example.com"} | given
    with pytest.raises(InputError, match=problem):
        from_environment(OutboxSettings, {f"TRUEMARK_SMTP_{k}": v for k, v in given.items()})
