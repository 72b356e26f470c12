"""Signing in and out, and making sure that a form comes from someone who has signed in."""

import asyncio
import hmac
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from truemark.record.actions import log_action
from truemark.record.staff import Person
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.rate_limit import RateLimit, client
from truemark_oversight.console.templating import page
from truemark_oversight.context import OversightContext
from truemark_oversight.proposals import MAX_TEXT

_SESSIONS_PER_PERSON = 10
SIGN_INS_PER_MINUTE = 10

_SESSION = "truemark_session"
# Before there is a session, the form's token is checked against this cookie.
_SIGN_IN = "truemark_sign_in"

# A character takes up to 12 bytes in a form.
_MAX_FORM_BYTES = 13 * MAX_TEXT
_FORM_SECONDS = 10


@dataclass(frozen=True)
class LoginSession:
    name: str
    # Each form carries it, and no other site can know it.
    form_token: str
    ends: float


class Sessions:
    """Who is signed in. Sessions live in one replica's memory, so a restart ends them all."""

    def __init__(self, seconds: int, now: Callable[[], float] = time.monotonic) -> None:
        self.seconds = seconds
        self._now = now
        # By the cookie's hash, oldest first.
        self._open: dict[bytes, LoginSession] = {}

    def begin(self, name: str) -> str:
        """Returns the cookie."""
        own = [key for key, session in self._open.items() if session.name == name]
        for key in own[: 1 - _SESSIONS_PER_PERSON]:
            del self._open[key]
        cookie = secrets.token_urlsafe(32)
        ends = self._now() + self.seconds
        self._open[_hashed(cookie)] = LoginSession(name, secrets.token_urlsafe(32), ends)
        return cookie

    def find(self, cookie: str) -> LoginSession | None:
        session = self._open.get(_hashed(cookie))
        return session if session and self._now() < session.ends else None

    def end(self, cookie: str) -> None:
        self._open.pop(_hashed(cookie), None)


def _hashed(cookie: str) -> bytes:
    return sha256(cookie.encode(errors="replace")).digest()


@dataclass(frozen=True)
class User:
    """A person who has signed in, with the token that their forms must carry."""

    person: Person
    form_token: str


class Login:
    """Exchanges a staff key for a session cookie, and finds the user of each later request."""

    def __init__(self, oversight: OversightContext, sessions: Sessions, *, is_https: bool) -> None:
        self.oversight = oversight
        self._sessions = sessions
        self._is_https = is_https
        self._attempts = RateLimit(SIGN_INS_PER_MINUTE, "attempts to sign in")

    async def user(self, request: Request) -> User:
        """Redirects anyone not signed in. The staff is read anew, so a removal holds at once."""
        session = self._sessions.find(request.cookies.get(_SESSION, ""))
        if session is None or (person := await self.oversight.named(session.name)) is None:
            raise HTTPException(303, headers={"Location": "/sign-in"})
        user = request.state.user = User(person, session.form_token)
        return user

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
        await asyncio.to_thread(self._log_sign_in, person, client(request))
        self._sessions.end(request.cookies.get(_SESSION, ""))
        cookie = self._sessions.begin(person.name)
        return self._with_cookie(RedirectResponse("/", 303), _SESSION, cookie)

    async def sign_out(self, request: Request) -> Response:
        await read_form(request, (await self.user(request)).form_token)
        self._sessions.end(request.cookies[_SESSION])
        response = RedirectResponse("/sign-in", 303)
        response.delete_cookie(_SESSION)
        return response

    def _log_sign_in(self, person: Person, address: str) -> None:
        with self.oversight.database.writing() as connection:
            log_action(connection, person.name, "sign_in", address=address)

    def _with_cookie(self, response: Response, name: str, value: str) -> Response:
        seconds = self._sessions.seconds
        response.set_cookie(
            name, value, seconds, secure=self._is_https, httponly=True, samesite="strict"
        )
        return response


async def read_form(request: Request, token: str) -> dict[str, str]:
    """Read a form, which must carry `token` to show that it came from a page of the console."""
    # SameSite does not tell two ports or two subdomains apart, and this header does.
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(403, "this form was sent from another site")
    form = dict(parse_qsl((await _body(request)).decode(errors="replace")))
    if not token or not hmac.compare_digest(form.get("token", "").encode(), token.encode()):
        raise HTTPException(403, "this form is out of date; load its page again")
    return form


async def _body(request: Request) -> bytes:
    body, close = b"", {"Connection": "close"}
    try:
        async with asyncio.timeout(_FORM_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > _MAX_FORM_BYTES:
                    raise HTTPException(413, "the form is too long", close)
    except TimeoutError:
        raise HTTPException(408, "the form took too long to arrive", close) from None
    return body
