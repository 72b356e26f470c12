"""The console's pages, and the part of the service that serves them."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, get_args

from msgspec import Meta
from sqlalchemy import select
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from truemark.client.connection import is_loopback
from truemark.errors import InputError, NotAllowedError, UnavailableError
from truemark.proposals import BEING_CHECKED, WAITING_ITS_TURN
from truemark.record.actions import first_broken
from truemark.record.tables import actions
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.tls import TlsSettings
from truemark.runtime.web import ListeningSettings, Server, router, static_file, with_headers
from truemark.settings import from_environment
from truemark_oversight.console.login import Login, Sessions, read_form
from truemark_oversight.console.templating import page
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.governance.job_store import JobStore
from truemark_oversight.governance.jobs import result_of, start_approval
from truemark_oversight.governance.proposal_store import PAGE, PreviewChangedError, ProposalStore
from truemark_oversight.governance.workflow import Decision, decide
from truemark_oversight.proposals import MAX_TEXT
from truemark_oversight.surveillance.cases import CASES_PAGE, get_case, list_cases

_HEADERS = {
    # The console has no script at all.
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
}
_DECISIONS: dict[str, Decision] = {each: each for each in get_args(Decision)}
_STATUSES = {NotAllowedError: 403, PreviewChangedError: 409, InputError: 400, RefusedError: 503}


class ConsoleSettings(ListeningSettings, frozen=True, kw_only=True):
    console_session_minutes: Annotated[int, Meta(ge=1, le=480)] = 30


class Console(OversightPart):
    """Serves the staff's web console, if `TRUEMARK_WEB_ADDRESS` is set."""

    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        self._settings = from_environment(ConsoleSettings, oversight.runtime.environ)
        self._tls = from_environment(TlsSettings, oversight.runtime.environ)
        if self._settings.web_address:
            self._tls.check_port(self._settings.web_address, oversight.local_key)
        self._proposals = ProposalStore(self.database)
        self._jobs = JobStore(self.database)
        self._server: Server | None = None

    async def prepare(self) -> None:
        oversight, settings = self.oversight, self._settings
        if address := settings.web_address:
            # Plaintext outside loopback is allowed only behind a proxy that ends TLS.
            is_https = bool(self._tls.tls_cert) or not is_loopback(address)
            sessions = Sessions(60 * settings.console_session_minutes)
            self._login = Login(oversight, sessions, is_https=is_https)
            self._server = Server(self._application(), settings, self._tls)
            oversight.runtime.addresses["web"] = await self._server.listen(address)
            oversight.runtime.changed.set()

    async def run(self) -> None:
        if self._server is not None:
            await self._server.until_cancelled()

    def _application(self) -> ASGIApp:
        styles = static_file("truemark_oversight.console", "console.css", "base.css")
        routes = [
            Route("/", self._signed_in(self._home)),
            Route("/cases", self._signed_in(self._cases)),
            Route("/cases/{number:int}", self._signed_in(self._case)),
            Route("/proposals", self._signed_in(self._all_proposals)),
            Route("/proposals/{number:int}", self._signed_in(self._proposal)),
            Route("/proposals/{number:int}", self._decide, methods=["POST"]),
            Route("/jobs/{number:int}", self._signed_in(self._job)),
            Route("/actions", self._signed_in(self._actions)),
            Route("/sign-in", self._login.form),
            Route("/sign-in", self._login.sign_in, methods=["POST"]),
            Route("/sign-out", self._login.sign_out, methods=["POST"]),
            Route("/console.css", lambda _: Response(styles, media_type="text/css")),
        ]
        app = router(routes, (HTTPException, UnavailableError, ClientDisconnect), _error_page)

        async def serve(scope: Scope, receive: Receive, send: Send) -> None:
            await app(scope, receive, with_headers(send, _HEADERS))

        return serve

    def _signed_in(self, view: Callable[[Request], Response]) -> Callable[..., Awaitable[Response]]:
        """Run a blocking view in a thread, for a user who has signed in."""

        async def endpoint(request: Request) -> Response:
            await self._login.user(request)
            return await asyncio.to_thread(view, request)

        return endpoint

    def _home(self, request: Request) -> Response:
        proposals = self._proposals.page(open_only=True)
        cases = list_cases(self.database, 0, open_only=True)
        is_cut = len(cases) == CASES_PAGE
        jobs = self._jobs.open()
        return page(request, "home", proposals=proposals, jobs=jobs, cases=cases, is_cut=is_cut)

    def _job(self, request: Request) -> Response:
        with _or_not_found():
            job = self._jobs.get(request.path_params["number"])
        result = result_of(self.oversight, job)
        if result and result.id:
            return RedirectResponse(f"/proposals/{result.id}", 303)
        return page(request, "job", job=job, preview=result and result.assessment)

    def _cases(self, request: Request) -> Response:
        found = list_cases(self.database, _before(request))
        older = found[-1].id if len(found) == CASES_PAGE else None
        return page(request, "cases", cases=found, older=older)

    def _case(self, request: Request) -> Response:
        with _or_not_found():
            found = get_case(self.database, request.path_params["number"])
        return page(request, "case", case=found)

    def _all_proposals(self, request: Request) -> Response:
        found = self._proposals.page(before_id=_before(request))
        older = found[-1].id if len(found) == PAGE else None
        return page(request, "proposals", proposals=found, older=older)

    def _proposal(
        self, request: Request, status: int = 200, problem: str = "", comment: str = ""
    ) -> Response:
        with _or_not_found():
            proposal = self._proposals.get(request.path_params["number"])
        barred = self._proposals.why_barred(request.state.user.person, proposal)
        form = {"problem": problem, "comment": comment, "barred": barred, "most": MAX_TEXT}
        waiting = WAITING_ITS_TURN, BEING_CHECKED
        return page(request, "proposal", status, proposal=proposal, waiting=waiting, **form)

    async def _decide(self, request: Request) -> Response:
        user, number = await self._login.user(request), request.path_params["number"]
        form = await read_form(request, user.form_token)
        if (decision := _DECISIONS.get(form.get("decision", ""))) is None:
            raise HTTPException(400, "the decision is to approve, reject or withdraw")
        comment = form.get("comment", "").replace("\r\n", "\n")
        try:
            digest = form.get("digest", "")
            if decision == "approve" and await asyncio.to_thread(self._is_slow, number):
                job = await start_approval(self.oversight, user.person, number, comment, digest)
                return RedirectResponse(f"/jobs/{job.id}", 303)
            await decide(self.oversight, user.person, number, decision, comment, digest)
        except (InputError, RefusedError) as error:
            status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
            return await asyncio.to_thread(self._proposal, request, status, str(error), comment)
        return RedirectResponse(f"/proposals/{number}", 303)

    def _is_slow(self, number: int) -> bool:
        return self.oversight.kinds[self._proposals.get(number).kind].is_slow

    def _actions(self, request: Request) -> Response:
        query = select(actions).order_by(actions.c.id.desc()).limit(PAGE)
        if before := _before(request):
            query = query.where(actions.c.id < before)
        with self.database.reading() as connection:
            rows, broken = connection.execute(query).all(), first_broken(connection)
        older = rows[-1].id if len(rows) == PAGE else None
        return page(request, "actions", actions=rows, broken=broken, older=older)


def _before(request: Request) -> int:
    text = request.query_params.get("before", "0")
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise HTTPException(400, "`before` is the number of a row")
    return int(text)


@contextmanager
def _or_not_found() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise HTTPException(404, str(error)) from None


async def _error_page(request: Request, error: Exception) -> Response:
    if not isinstance(error, HTTPException):
        error = HTTPException(503, "the record is not available; try again")
    response = page(request, "error", error.status_code, problem=error.detail)
    response.headers.update(error.headers or {})
    return response
