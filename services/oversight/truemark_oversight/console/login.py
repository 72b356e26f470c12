"""Signing in and out."""

import asyncio
import secrets
import time
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from truemark.record.actions import log_action
from truemark.record.staff import Person
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.rate_limit import RateLimit, client
from truemark_oversight.console.forms import read_form
from truemark_oversight.console.sessions import Sessions
from truemark_oversight.console.templating import page
from truemark_oversight.context import OversightContext

SIGN_INS_PER_MINUTE = 10

_SESSION = "truemark_session"
# Before there is a session, the form's token is checked against this cookie.
_SIGN_IN = "truemark_sign_in"


@dataclass(frozen=True)
class Visitor:
    person: Person
    form_token: str


class Login:
    def __init__(self, oversight: OversightContext, sessions: Sessions, *, is_https: bool) -> None:
        self.oversight = oversight
        self._sessions = sessions
        self._is_https = is_https
        self._attempts = RateLimit(SIGN_INS_PER_MINUTE, "attempts to sign in")

    async def visitor(self, request: Request) -> Visitor:
        """Every page starts with this. The staff is read each time, so a removal holds at once."""
        session = self._sessions.find(request.cookies.get(_SESSION, ""))
        if session is None or (person := await self.oversight.named(session.name)) is None:
            raise HTTPException(303, headers={"Location": "/sign-in"})
        visitor = request.state.visitor = Visitor(person, session.form_token)
        return visitor

    async def form(self, request: Request, problem: str = "") -> Response:
        token = request.cookies.get(_SIGN_IN, "")
        token = token if token.isascii() and token.isalnum() else secrets.token_hex(32)
        response = page(request, "sign_in", 401 if problem else 200, token=token, problem=problem)
        return self._with_cookie(response, _SIGN_IN, token)

    async def sign_in(self, request: Request) -> Response:
        self._attempts.take(client(request), time.monotonic())
        form = await read_form(request, request.cookies.get(_SIGN_IN, ""))
        try:
            person = await self.oversight.person(form.get("key", "").strip())
        except RefusedError:
            return await self.form(request, "That is not the key of anyone on the staff.")
        await asyncio.to_thread(self._note, person, client(request))
        self._sessions.end(request.cookies.get(_SESSION, ""))
        cookie = self._sessions.begin(person.name)
        return self._with_cookie(RedirectResponse("/", 303), _SESSION, cookie)

    async def sign_out(self, request: Request) -> Response:
        await read_form(request, (await self.visitor(request)).form_token)
        self._sessions.end(request.cookies[_SESSION])
        response = RedirectResponse("/sign-in", 303)
        response.delete_cookie(_SESSION)
        return response

    def _note(self, person: Person, address: str) -> None:
        with self.oversight.database.writing() as connection:
            log_action(connection, person.name, "sign_in", address=address)

    def _with_cookie(self, response: Response, name: str, value: str) -> Response:
        seconds = self._sessions.seconds
        response.set_cookie(
            name, value, seconds, secure=self._is_https, httponly=True, samesite="strict"
        )
        return response
