"""The gRPC service for drafts, consultations, periodic reviews and confidential reports."""

import asyncio

from truemark.engine.plan import Plan
from truemark.engine.rulebook import to_json
from truemark.record.head import read_head
from truemark.record.staff import ACTING, Role
from truemark.runtime.grpc_errors import Context, answering
from truemark.v1 import methodology_service_pb2 as pb
from truemark.v1.methodology_service_pb2_grpc import MethodologyServiceServicer
from truemark.wire.mapping import timestamp
from truemark_oversight.context import OversightContext
from truemark_oversight.methodology import consultation, drafting, misconduct, reviews
from truemark_oversight.methodology.change import change_of
from truemark_oversight.methodology.indices import present_version
from truemark_oversight.methodology.marking import mark_material


class MethodologyService(MethodologyServiceServicer):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._database = oversight.database

    async def DraftChange(
        self, request: pb.DraftChangeRequest, context: Context
    ) -> pb.DraftChangeResponse:
        async with answering(context):
            await self.oversight.caller(context)
            return await asyncio.to_thread(self._draft, request)

    async def MarkMaterial(
        self, request: pb.MarkMaterialRequest, context: Context
    ) -> pb.MarkMaterialResponse:
        async with answering(context):
            person = await self.oversight.caller(context, [Role.COMMITTEE])
            await asyncio.to_thread(
                mark_material, self._database, person, request.proposal, request.reason
            )
            return pb.MarkMaterialResponse()

    async def AddComment(
        self, request: pb.AddCommentRequest, context: Context
    ) -> pb.AddCommentResponse:
        async with answering(context):
            person = await self.oversight.caller(context, ACTING)
            comment = request.proposal, request.commenter, request.text, request.confidential
            return pb.AddCommentResponse(
                id=await asyncio.to_thread(
                    consultation.add_comment, self._database, person, *comment
                )
            )

    async def ReplyToComment(
        self, request: pb.ReplyToCommentRequest, context: Context
    ) -> pb.ReplyToCommentResponse:
        async with answering(context):
            person = await self.oversight.caller(context, ACTING)
            published = await asyncio.to_thread(
                consultation.reply, self._database, person, request.id, request.text
            )
            return pb.ReplyToCommentResponse(published=published)

    async def GetConsultation(
        self, request: pb.GetConsultationRequest, context: Context
    ) -> pb.GetConsultationResponse:
        async with answering(context):
            await self.oversight.caller(context)
            notice, comments = await asyncio.to_thread(
                consultation.consultation, self._database, request.proposal
            )
            return pb.GetConsultationResponse(
                ticker=notice.ticker,
                version=notice.version,
                announced=timestamp(notice.announced),
                effective=timestamp(notice.effective),
                stage=notice.stage,
                comments=[
                    pb.ConsultationComment(
                        id=each.id,
                        time=timestamp(each.time),
                        commenter=each.commenter,
                        text=each.text,
                        confidential=each.confidential,
                        reply=each.reply,
                    )
                    for each in comments
                ],
            )

    async def ListPeriodicReviews(
        self, request: pb.ListPeriodicReviewsRequest, context: Context
    ) -> pb.ListPeriodicReviewsResponse:
        async with answering(context):
            await self.oversight.caller(context)
            found = await asyncio.to_thread(reviews.reviews_due, self._database)
            return pb.ListPeriodicReviewsResponse(reviews=map(_review_message, found))

    async def RecordPeriodicReview(
        self, request: pb.RecordPeriodicReviewRequest, context: Context
    ) -> pb.RecordPeriodicReviewResponse:
        async with answering(context):
            person = await self.oversight.caller(context, reviews.REVIEWERS)
            due = await asyncio.to_thread(
                reviews.record_review, self._database, person, request.ticker, request.findings
            )
            return pb.RecordPeriodicReviewResponse(due=timestamp(due))

    async def FileReport(
        self, request: pb.FileReportRequest, context: Context
    ) -> pb.FileReportResponse:
        async with answering(context):
            person = await self.oversight.caller(context)
            number, readers = await asyncio.to_thread(
                misconduct.file_report,
                self._database,
                person,
                request.text,
                request.about,
                anonymous=request.anonymous,
            )
            return pb.FileReportResponse(id=number, readers=readers)

    async def ListReports(
        self, request: pb.ListReportsRequest, context: Context
    ) -> pb.ListReportsResponse:
        async with answering(context):
            person = await self.oversight.caller(context, [Role.COMPLIANCE])
            found = await asyncio.to_thread(
                misconduct.readable, self._database, person, resolved_too=request.resolved_too
            )
            return pb.ListReportsResponse(
                reports=[
                    pb.MisconductReport(
                        id=row.id,
                        filed=timestamp(row.filed),
                        reporter=row.reporter,
                        about=row.about.split(),
                        text=row.text,
                        resolver=row.resolver,
                        resolution=row.resolution,
                    )
                    for row in found
                ]
            )

    async def ResolveReport(
        self, request: pb.ResolveReportRequest, context: Context
    ) -> pb.ResolveReportResponse:
        async with answering(context):
            person = await self.oversight.caller(context, [Role.COMPLIANCE])
            await asyncio.to_thread(
                misconduct.resolve, self._database, person, request.id, request.resolution
            )
            return pb.ResolveReportResponse()

    def _draft(self, request: pb.DraftChangeRequest) -> pb.DraftChangeResponse:
        reply = pb.DraftChangeResponse(change=request.change)
        if request.end_ticker:
            present = present_version(self._database, request.end_ticker)
            drafted = drafting.ending(present, request.end_date)
            # It can then be withdrawn until the very end.
            reply.change.effective.CopyFrom(timestamp(Plan(drafted).end))
        else:
            change = change_of(request.change)
            written = change.rulebook
            if change.launches:
                drafted = drafting.first(written, change.effective, read_head(self._database).clock)
            else:
                present = present_version(self._database, written.ticker)
                stated = request.stated_keys
                drafted = drafting.following(present, written, stated, extends=request.extends)
            reply.notes.extend(drafting.filled_in(written, drafted))
        reply.change.rulebook = to_json(drafted)
        return reply


def _review_message(due: reviews.DuePeriodicReview) -> pb.PeriodicReview:
    message = pb.PeriodicReview(
        ticker=due.ticker, every=str(due.every), due=timestamp(due.time), overdue=due.overdue
    )
    if due.last is not None:
        message.last.CopyFrom(timestamp(due.last.time))
        message.reviewer, message.findings = due.last.reviewer, due.last.findings
    return message
