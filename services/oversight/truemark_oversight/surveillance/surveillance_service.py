"""The gRPC service for cases, scorecards and venue reviews."""

from truemark.record.staff import ACTING, Person
from truemark.v1 import oversight_service_pb2 as pb
from truemark.v1 import oversight_service_pb2_grpc as rpc
from truemark_oversight.context import OversightPart, require_role, staff_call
from truemark_oversight.surveillance.cases import close_case, get_case, list_cases
from truemark_oversight.surveillance.scorecards import list_scorecards
from truemark_oversight.surveillance.venue_reviews import get_review, judge


class SurveillanceService(OversightPart, rpc.OversightServiceServicer):
    @staff_call
    def ListCases(self, request: pb.ListCasesRequest, _: Person) -> pb.ListCasesResponse:
        cases = list_cases(self.database, request.before_id, open_only=request.open_only)
        return pb.ListCasesResponse(cases=cases)

    @staff_call
    def GetCase(self, request: pb.GetCaseRequest, _: Person) -> pb.GetCaseResponse:
        return pb.GetCaseResponse(case=get_case(self.database, request.id))

    @staff_call
    def CloseCase(self, request: pb.CloseCaseRequest, person: Person) -> pb.CloseCaseResponse:
        require_role(person, *ACTING)
        case = close_case(self.database, request.id, person.name, request.note)
        return pb.CloseCaseResponse(case=case)

    @staff_call
    def ListScorecards(
        self, request: pb.ListScorecardsRequest, _: Person
    ) -> pb.ListScorecardsResponse:
        cards = list_scorecards(self.database, request.days, request.venue)
        return pb.ListScorecardsResponse(scorecards=cards)

    @staff_call
    def GetVenueReview(
        self, request: pb.GetVenueReviewRequest, _: Person
    ) -> pb.GetVenueReviewResponse:
        return pb.GetVenueReviewResponse(review=get_review(self.database, request.case_id))

    @staff_call
    def JudgeVenue(self, request: pb.JudgeVenueRequest, person: Person) -> pb.JudgeVenueResponse:
        require_role(person, *ACTING)
        judged = request.case_id, request.venue, request.criteria
        review = judge(self.database, person, *judged, met=request.met, note=request.note)
        return pb.JudgeVenueResponse(review=review)
