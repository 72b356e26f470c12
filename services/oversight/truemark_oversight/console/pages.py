"""What a person who has signed in can see and do."""

import asyncio
from typing import get_args

from sqlalchemy import select
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import first_broken
from truemark.record.tables import actions
from truemark_oversight.console.forms import read_form
from truemark_oversight.console.login import Login, Visitor
from truemark_oversight.console.templating import page
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.deciding import MAX_TEXT, Decision, decide
from truemark_oversight.governance.kinds import OPEN, ProposalState
from truemark_oversight.governance.proposals import PAGE, Proposals
from truemark_oversight.surveillance.cases import PAGE as CASES_PAGE
from truemark_oversight.surveillance.cases import get_case, list_cases

_DECISIONS: dict[str, Decision] = {each: each for each in get_args(Decision)}


class Pages:
    def __init__(self, oversight: OversightContext, door: Login) -> None:
        self.oversight = oversight
        self._door = door
        self._proposals = Proposals(oversight.database)

    async def home(self, request: Request) -> Response:
        await self._door.visitor(request)
        proposals = await asyncio.to_thread(self._proposals.page, OPEN)
        cases = await asyncio.to_thread(list_cases, self.oversight.database, 0, open_only=True)
        is_cut = len(cases) == CASES_PAGE
        return page(request, "home", proposals=proposals, cases=cases, is_cut=is_cut)

    async def cases(self, request: Request) -> Response:
        await self._door.visitor(request)
        found = await asyncio.to_thread(list_cases, self.oversight.database, _before(request))
        older = found[-1].id if len(found) == CASES_PAGE else None
        return page(request, "cases", cases=found, older=older)

    async def case(self, request: Request) -> Response:
        await self._door.visitor(request)
        number = request.path_params["number"]
        try:
            found = await asyncio.to_thread(get_case, self.oversight.database, number)
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        return page(request, "case", case=found)

    async def proposals(self, request: Request) -> Response:
        await self._door.visitor(request)
        found = await asyncio.to_thread(
            self._proposals.page, tuple(ProposalState), _before(request)
        )
        older = found[-1].id if len(found) == PAGE else None
        return page(request, "proposals", proposals=found, older=older)

    async def proposal(self, request: Request) -> Response:
        return await self._proposal(request, await self._door.visitor(request))

    async def decide(self, request: Request) -> Response:
        visitor, number = await self._door.visitor(request), request.path_params["number"]
        form = await read_form(request, visitor.form_token)
        if (decision := _DECISIONS.get(form.get("decision", ""))) is None:
            raise HTTPException(400, "the decision is to approve, reject or withdraw")
        comment = form.get("comment", "").replace("\r\n", "\n")
        try:
            await decide(self.oversight, visitor.person, number, decision, comment)
        except InputError as error:
            status = 403 if isinstance(error, NotAllowedError) else 400
            return await self._proposal(request, visitor, status, str(error), comment)
        return RedirectResponse(f"/proposals/{number}", 303)

    async def actions(self, request: Request) -> Response:
        await self._door.visitor(request)
        return await asyncio.to_thread(self._actions, request)

    def _actions(self, request: Request) -> Response:
        query = select(actions).order_by(actions.c.id.desc()).limit(PAGE)
        if before := _before(request):
            query = query.where(actions.c.id < before)
        with self.oversight.database.reading() as connection:
            rows, broken = connection.execute(query).all(), first_broken(connection)
        older = rows[-1].id if len(rows) == PAGE else None
        return page(request, "actions", actions=rows, broken=broken, older=older)

    async def _proposal(
        self,
        request: Request,
        visitor: Visitor,
        status: int = 200,
        problem: str = "",
        comment: str = "",
    ) -> Response:
        try:
            proposal = await asyncio.to_thread(self._proposals.get, request.path_params["number"])
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        bar = await asyncio.to_thread(self._proposals.bar, visitor.person, proposal)
        facts = {"problem": problem, "comment": comment, "bar": bar, "most": MAX_TEXT}
        return page(request, "proposal", status, proposal=proposal, **facts)


def _before(request: Request) -> int:
    text = request.query_params.get("before", "0")
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise HTTPException(400, "`before` is the number of a row")
    return int(text)
