"""The gRPC service that the administrator's staff call."""

import asyncio

from truemark.record.staff import ACTING
from truemark.runtime.grpc_errors import Context, answering
from truemark.v1 import oversight_service_pb2 as pb
from truemark.v1.oversight_service_pb2_grpc import OversightServiceServicer
from truemark_oversight.context import OversightContext
from truemark_oversight.surveillance.cases import close_case, get_case, list_cases
from truemark_oversight.surveillance.scorecards import list_scorecards
from truemark_oversight.surveillance.venue_reviews import get_review, judge


class OversightServicer(OversightServiceServicer):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._database = oversight.database

    async def ListCases(
        self, request: pb.ListCasesRequest, context: Context
    ) -> pb.ListCasesResponse:
        async with answering(context):
            await self.oversight.caller(context)
            cases = await asyncio.to_thread(
                list_cases, self._database, request.before_id, open_only=request.open_only
            )
            return pb.ListCasesResponse(cases=cases)

    async def GetCase(self, request: pb.GetCaseRequest, context: Context) -> pb.GetCaseResponse:
        async with answering(context):
            await self.oversight.caller(context)
            case = await asyncio.to_thread(get_case, self._database, request.id)
            return pb.GetCaseResponse(case=case)

    async def CloseCase(
        self, request: pb.CloseCaseRequest, context: Context
    ) -> pb.CloseCaseResponse:
        async with answering(context):
            person = await self.oversight.caller(context, ACTING)
            case = await asyncio.to_thread(
                close_case, self._database, request.id, person.name, request.note
            )
            return pb.CloseCaseResponse(case=case)

    async def ListScorecards(
        self, request: pb.ListScorecardsRequest, context: Context
    ) -> pb.ListScorecardsResponse:
        async with answering(context):
            await self.oversight.caller(context)
            cards = await asyncio.to_thread(
                list_scorecards, self._database, request.days, request.venue
            )
            return pb.ListScorecardsResponse(scorecards=cards)

    async def GetVenueReview(
        self, request: pb.GetVenueReviewRequest, context: Context
    ) -> pb.GetVenueReviewResponse:
        async with answering(context):
            await self.oversight.caller(context)
            review = await asyncio.to_thread(get_review, self._database, request.case_id)
            return pb.GetVenueReviewResponse(review=review)

    async def JudgeVenue(
        self, request: pb.JudgeVenueRequest, context: Context
    ) -> pb.JudgeVenueResponse:
        async with answering(context):
            person = await self.oversight.caller(context, ACTING)
            review = await asyncio.to_thread(
                judge,
                self._database,
                person,
                request.case_id,
                request.venue,
                request.criteria,
                met=request.met,
                note=request.note,
            )
            return pb.JudgeVenueResponse(review=review)
