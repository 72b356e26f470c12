"""The gRPC service for drafts, consultations, periodic reviews and confidential reports."""

from truemark.engine.plan import Plan
from truemark.engine.rulebook import to_json
from truemark.record.head import read_head
from truemark.record.staff import ACTING, Person, Role
from truemark.v1 import methodology_service_pb2 as pb
from truemark.v1 import methodology_service_pb2_grpc as rpc
from truemark.wire.mapping import timestamp
from truemark_oversight.context import OversightPart, require_role, row_message, staff_call
from truemark_oversight.methodology import drafts, misconduct, notices, periodic_reviews
from truemark_oversight.methodology.change import change_of, current_version
from truemark_oversight.methodology.change_proposals import mark_material


class MethodologyService(OversightPart, rpc.MethodologyServiceServicer):
    @staff_call
    def DraftChange(self, request: pb.DraftChangeRequest, _: Person) -> pb.DraftChangeResponse:
        reply = pb.DraftChangeResponse(change=request.change)
        if request.end_ticker:
            current = current_version(self.database, request.end_ticker)
            drafted = drafts.final_version(current, request.end_date)
            # It can then be withdrawn until the very end.
            reply.change.effective.CopyFrom(timestamp(Plan(drafted).end))
        else:
            change = change_of(request.change)
            written = change.rulebook
            if change.launches:
                clock = read_head(self.database).clock
                drafted = drafts.first_version(written, change.effective, clock)
            else:
                current = current_version(self.database, written.ticker)
                stated = request.stated_keys
                drafted = drafts.next_version(current, written, stated, extends=request.extends)
            reply.notes.extend(drafts.notes_on(written, drafted))
        reply.change.rulebook = to_json(drafted.as_logged())
        return reply

    @staff_call
    def MarkMaterial(
        self, request: pb.MarkMaterialRequest, person: Person
    ) -> pb.MarkMaterialResponse:
        require_role(person, Role.COMMITTEE)
        mark_material(self.database, person, request.proposal, request.reason)
        return pb.MarkMaterialResponse()

    @staff_call
    def AddComment(self, request: pb.AddCommentRequest, person: Person) -> pb.AddCommentResponse:
        require_role(person, *ACTING)
        comment = request.proposal, request.commenter, request.text, request.confidential
        return pb.AddCommentResponse(id=notices.add_comment(self.database, person, *comment))

    @staff_call
    def ReplyToComment(
        self, request: pb.ReplyToCommentRequest, person: Person
    ) -> pb.ReplyToCommentResponse:
        require_role(person, *ACTING)
        published = notices.reply(self.database, person, request.id, request.text)
        return pb.ReplyToCommentResponse(published=published)

    @staff_call
    def GetConsultation(
        self, request: pb.GetConsultationRequest, _: Person
    ) -> pb.GetConsultationResponse:
        notice, comments = notices.consultation(self.database, request.proposal)
        return pb.GetConsultationResponse(
            ticker=notice.ticker,
            version=notice.version,
            announced=timestamp(notice.announced),
            effective=timestamp(notice.effective),
            stage=notice.stage,
            comments=[row_message(pb.ConsultationComment, row) for row in comments],
        )

    @staff_call
    def ListPeriodicReviews(
        self, request: pb.ListPeriodicReviewsRequest, _: Person
    ) -> pb.ListPeriodicReviewsResponse:
        return pb.ListPeriodicReviewsResponse(reviews=periodic_reviews.reviews_due(self.database))

    @staff_call
    def RecordPeriodicReview(
        self, request: pb.RecordPeriodicReviewRequest, person: Person
    ) -> pb.RecordPeriodicReviewResponse:
        require_role(person, Role.COMMITTEE, Role.COMPLIANCE)
        due = periodic_reviews.record_review(
            self.database, person, request.ticker, request.findings
        )
        return pb.RecordPeriodicReviewResponse(due=timestamp(due))

    @staff_call
    def FileReport(self, request: pb.FileReportRequest, person: Person) -> pb.FileReportResponse:
        number, readers = misconduct.file_report(
            self.database, person, request.text, request.about, anonymous=request.anonymous
        )
        return pb.FileReportResponse(id=number, readers=readers)

    @staff_call
    def ListReports(self, request: pb.ListReportsRequest, person: Person) -> pb.ListReportsResponse:
        require_role(person, Role.COMPLIANCE)
        found = misconduct.readable(self.database, person, resolved_too=request.resolved_too)
        reports = [row_message(pb.MisconductReport, row, about=row.about.split()) for row in found]
        return pb.ListReportsResponse(reports=reports)

    @staff_call
    def ResolveReport(
        self, request: pb.ResolveReportRequest, person: Person
    ) -> pb.ResolveReportResponse:
        require_role(person, Role.COMPLIANCE)
        misconduct.resolve(self.database, person, request.id, request.resolution)
        return pb.ResolveReportResponse()
