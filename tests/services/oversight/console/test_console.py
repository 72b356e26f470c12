import asyncio
import re
from contextlib import asynccontextmanager

import httpx
import pytest
from sqlalchemy import update

from tests.services.oversight.governance.rig import LOCAL_KEY, meanwhile, person, staffed_oversight
from tests.support.browser import chromium
from tests.support.databases import KINDS, database_url
from tests.support.stack import eventually
from truemark.record.staff import remove_person
from truemark.record.tables import actions
from truemark_oversight.console.app import Console
from truemark_oversight.console.login import SIGN_INS_PER_MINUTE, Sessions
from truemark_oversight.governance.job_store import JobStore
from truemark_oversight.governance.jobs import JobRunner
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import propose
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident, close_case, record_incidents
from truemark_oversight.work_progress import WorkProgress

MARKUP = "<script>document.title = 'ran'</script><b id=bold>&amp;</b>"
PAGES = ("/", "/proposals", "/proposals/1", "/cases", "/cases/1", "/actions")


class Site:
    """It has one pending proposal, by operator-1, one open case and one closed."""

    def __init__(self, oversight, keys):
        self.oversight, self.keys = oversight, keys | {"local": LOCAL_KEY}
        self.url = f"http://{oversight.runtime.addresses['web']}"

    @property
    def proposal(self):
        return ProposalStore(self.oversight.database).get(1)

    @asynccontextmanager
    async def client(self, name=None):
        async with httpx.AsyncClient(base_url=self.url, trust_env=False) as web:
            if name:
                reply = await submit(web, "/sign-in", key=self.keys[name])
                assert reply.status_code == 303
            yield web


async def submit(web, path, page=None, headers=None, **fields):
    token = re.search(r'name="token" value="(.+?)"', (await web.get(page or path)).text)[1]
    return await web.post(path, data={"token": token} | fields, headers=headers)


@pytest.fixture
async def site(request, tmp_path):
    url = database_url(getattr(request, "param", "sqlite"), tmp_path)
    oversight, keys = staffed_oversight(url, tmp_path, web_address="127.0.0.1:0")
    await propose(oversight, person("operator-1"), "memo", MARKUP, MARKUP.encode())
    evidence = [Exhibit("Prices", ["venue"], [[MARKUP]])]
    incidents = [Incident("outlier", name, 1, MARKUP, None, evidence) for name in ("one", "two")]
    record_incidents(oversight.database, incidents)
    close_case(oversight.database, 2, "operator-1", "dealt with")
    console = Console(oversight)
    await console.prepare()
    async with meanwhile(console.run()):
        yield Site(oversight, keys)
    oversight.database.engine.dispose()


@pytest.mark.parametrize("site", KINDS, indirect=True)
async def test_pages_need_a_session_which_ends_on_removal_or_signing_out(site):
    async def statuses(web):
        return {(await web.get(path)).status_code for path in PAGES}

    async with site.client() as web:
        assert await statuses(web) == {303}
        assert (await web.post("/proposals/1", data={"decision": "approve"})).status_code == 303
        assert (await submit(web, "/sign-in", key="tms_wrong")).status_code == 401
        reply = await submit(web, "/sign-in", key=site.keys["operator-2"])
        assert {"HttpOnly", "Max-Age=1800", "SameSite=strict"} <= {
            *reply.headers["set-cookie"].split("; ")
        }
        assert await statuses(web) == {200}
        assert (await web.get("/proposals/" + "9" * 30)).status_code == 404
        assert (await web.get("/actions?before=x")).status_code == 400
        remove_person(site.oversight.database, "operator-2")
        assert await statuses(web) == {303}
    async with site.client("operator-1") as web:
        cookies = dict(web.cookies)
        await submit(web, "/sign-out", "/")
        web.cookies = cookies
        assert await statuses(web) == {303}
    assert site.proposal.state == "pending"


def test_a_session_runs_out():
    now = [0]
    sessions = Sessions(60, lambda: now[0])
    cookie = sessions.begin("operator-1")
    now[0] = 59
    assert sessions.find(cookie).name == "operator-1"
    now[0] = 60
    assert sessions.find(cookie) is None


async def test_a_form_counts_only_from_the_sessions_own_page(site):
    async with site.client("operator-2") as web, site.client("committee-1") as other:
        theirs = re.search(r'name="token" value="(.+?)"', (await other.get("/")).text)[1]
        for fields in ({}, {"token": ""}, {"token": "ü"}, {"token": theirs}):
            reply = await web.post("/proposals/1", data={"decision": "approve"} | fields)
            assert reply.status_code == 403
        elsewhere = {"Sec-Fetch-Site": "same-site"}
        reply = await submit(web, "/proposals/1", headers=elsewhere, decision="approve")
        assert reply.status_code == 403
        assert "default-src 'none'" in reply.headers["content-security-policy"]
        reply = await submit(web, "/proposals/1", decision="approve", comment="x" * 140_000)
        assert reply.status_code == 413
    async with site.client() as web:
        assert (await web.post("/sign-in", data={"key": LOCAL_KEY})).status_code == 403
    assert site.proposal.approvers == []


async def test_the_rules_on_deciding_hold_whatever_the_form_says(site):
    for name, decision, status, cause in (
        ("operator-1", "approve", 403, "their own proposal"),
        ("auditor-1", "approve", 403, "only reads"),
        ("local", "approve", 403, "only reads"),
        ("operator-2", "reject", 400, "Give a comment"),
    ):
        async with site.client(name) as web:
            reply = await submit(web, "/proposals/1", decision=decision)
        assert (reply.status_code, cause in reply.text) == (status, True)
    async with site.client("operator-1") as web:
        await submit(web, "/proposals/1", decision="withdraw", comment="Not needed")
    assert (site.proposal.state, site.proposal.outcome) == ("withdrawn", "Not needed")


async def test_an_approval_is_for_the_preview_on_the_page(site):
    async def page_with_digest(web):
        return re.search(r'name="digest" value="(.+?)"', (await web.get("/proposals/1")).text)[1]

    async with site.client("operator-2") as first, site.client("compliance-1") as second:
        old = await page_with_digest(first)
        site.oversight.kinds["memo"].subjects.append("DOT")
        for web, cause in ((first, "has changed since"), (second, "than the one that you read")):
            reply = await submit(web, "/proposals/1", decision="approve", digest=old)
            assert reply.status_code == 409
            assert cause in reply.text
            assert "It now touches DOT." in reply.text
        assert site.proposal.approvers == []
        new = await page_with_digest(second)
        await submit(second, "/proposals/1", decision="approve", digest=new)
    assert site.proposal.approvers == ["compliance-1"]


async def test_attempts_to_sign_in_are_limited(site):
    async with site.client() as web:
        replies = [
            await submit(web, "/sign-in", key="tms_wrong") for _ in range(2 * SIGN_INS_PER_MINUTE)
        ]
    assert {each.status_code for each in replies[:SIGN_INS_PER_MINUTE]} == {401}
    refused = [each for each in replies if each.status_code == 429]
    assert int(refused[0].headers["retry-after"]) > 0


async def test_the_log_of_actions_says_whether_its_chain_is_whole(site):
    async with site.client("auditor-1") as web:
        assert "The chain is whole" in (await web.get("/actions")).text
        with site.oversight.database.writing() as connection:
            connection.execute(update(actions).filter_by(id=2).values(detail="altered"))
        assert "action 2 was altered or removed" in (await web.get("/actions")).text


async def test_a_person_approves_in_a_browser_and_markup_stays_text(site):
    def use():
        with chromium() as browser:
            browser.open(site.url)
            browser.click("#key")
            browser.call("Input.insertText", text=site.keys["operator-2"])
            browser.follow("button.primary")
            assert browser.texts("#who") == ["operator-2 (operator)"]
            assert browser.texts("#cases td:nth-child(3)") == ["one"]
            assert browser.evaluate("document.cookie") == ""
            browser.follow("#proposals a")
            assert browser.texts("h1, #reason, .exhibit td") == [MARKUP] * 3
            browser.click("#comment")
            browser.call("Input.insertText", text="Agreed")
            browser.follow("button[value=approve]")
            assert browser.texts("#state") == ["approved"]
            for path in PAGES:
                browser.open(site.url + path, width=390)
                assert MARKUP in browser.texts("main")[0]
                assert browser.texts("#bold, script") == browser.errors == []
                assert browser.evaluate("document.documentElement.scrollWidth") <= 390

    await asyncio.to_thread(use)
    assert site.proposal.approvers == ["operator-2"]


async def test_a_slow_kind_is_approved_as_a_job_that_the_pages_follow(site):
    site.oversight.kinds["memo"].is_slow = True
    store = JobStore(site.oversight.database)
    async with site.client("operator-2") as web:
        reply = await submit(web, "/proposals/1", decision="approve", comment=MARKUP)
        assert (reply.headers["location"], site.proposal.approvers) == ("/jobs/1", [])
        store.note(store.start(store.get(1)), WorkProgress("pondering", 40))
        for path in ("/", "/jobs/1"):
            text = (await web.get(path)).text
            assert "Approve proposal 1" in text
            assert "pondering: 40%" in text
            assert MARKUP not in text
        async with meanwhile(JobRunner(site.oversight).lead()):
            await asyncio.to_thread(eventually, lambda: not store.open())
        assert (await web.get("/jobs/1")).headers["location"] == "/proposals/1"
    assert site.proposal.approvers == ["operator-2"]
