"""What oversight's commands share: flags, the client, and printing what it answers."""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any

import grpc
import typer
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from truemark.cli.endpoints import endpoint_of
from truemark.cli.options import DEFAULT_HOME, Home, Server, flag_group
from truemark.cli.terminal import console, table
from truemark.engine.instants import SECOND, rfc3339
from truemark.v1.governance_service_pb2 import Exhibit, Proposal, ProposeRequest
from truemark.v1.governance_service_pb2_grpc import GovernanceServiceStub
from truemark.v1.intervention_service_pb2_grpc import InterventionServiceStub
from truemark.v1.methodology_service_pb2_grpc import MethodologyServiceStub
from truemark.v1.oversight_service_pb2_grpc import OversightServiceStub

StaffKey = Annotated[
    str | None,
    typer.Option(
        "--key",
        metavar="KEY",
        envvar="TRUEMARK_STAFF_KEY",
        help="Your own key. A home's only reads.",
    ),
]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why. It is kept for good.")]
PreviewOnly = Annotated[
    bool, typer.Option("--preview", help="Show the effect, and propose nothing.")
]
Number = Annotated[int, typer.Argument(metavar="PROPOSAL", min=1, max=2**31, help="Its number.")]
Ticker = Annotated[str, typer.Argument(metavar="TICKER", help="A running index.")]
Text = Annotated[str, typer.Option("--text", metavar="TEXT", help="It is kept for good.")]

# A preview may recompute much of the archive.
_TIMEOUT_SECONDS = 3600
_DIGEST_SHOWN = 12


class OversightClient:
    """Oversight's gRPC services, as the flags name them. It connects at the first call."""

    def __init__(
        self, *, home: Home = DEFAULT_HOME, server: Server = None, key: StaffKey = None
    ) -> None:
        self._where = home, server, key

    @property
    def governance(self) -> GovernanceServiceStub:

        return GovernanceServiceStub(self._channel)

    @property
    def interventions(self) -> InterventionServiceStub:

        return InterventionServiceStub(self._channel)

    @property
    def methodology(self) -> MethodologyServiceStub:

        return MethodologyServiceStub(self._channel)

    @property
    def surveillance(self) -> OversightServiceStub:

        return OversightServiceStub(self._channel)

    def propose(self, kind: str, body: Message, reason: str, *, preview_only: bool) -> None:
        """Make a proposal, and print it."""

        request = ProposeRequest(
            kind=kind, reason=reason, body=body.SerializeToString(), preview_only=preview_only
        )
        print_proposal(self.governance.Propose(request).proposal)

    @cached_property
    def _channel(self) -> grpc.Channel:

        endpoint = endpoint_of("oversight", *self._where)

        class WithKey(grpc.UnaryUnaryClientInterceptor):
            """Sends the key with each call, and raises a failure as one of Truemark's errors."""

            def intercept_unary_unary(self, proceed: Any, details: Any, request: Any) -> Any:
                details = details._replace(metadata=endpoint.metadata, timeout=_TIMEOUT_SECONDS)
                with endpoint.calling():
                    (call := proceed(details, request)).result()
                return call

        return grpc.intercept_channel(endpoint.channel(), WithKey())


with_client = flag_group("oversight", OversightClient)


def when(time: Timestamp) -> str:
    return rfc3339(time.seconds * SECOND)


def state_of(proposal: Proposal) -> str:
    if proposal.state == "pending":
        return f"pending: needs {', and also '.join(proposal.needs)}"
    return f"{proposal.state}: {proposal.outcome}" if proposal.outcome else proposal.state


def stands(proposal: Proposal) -> str:
    """The rest of a sentence whose subject is the proposal."""
    return f"{'had' if proposal.state == 'no effect' else 'is'} {state_of(proposal)}"


def print_proposal(proposal: Proposal) -> None:
    out = console()
    out.print(
        f"Proposal {proposal.id}: {proposal.title}" if proposal.id else f"Preview: {proposal.title}"
    )
    if proposal.id:
        out.print(f"By {proposal.proposer}, {when(proposal.created)}: {proposal.reason}")
    print_exhibits(proposal.preview)
    if proposal.approvers:
        out.print(f"Approved by {', '.join(proposal.approvers)}")
    if proposal.digest:
        out.print(f"The digest of this preview is {proposal.digest[:_DIGEST_SHOWN]}")
    out.print(f"It {stands(proposal)}" if proposal.id else "Nothing was proposed.")


def print_exhibits(exhibits: Iterable[Exhibit]) -> None:
    out = console()
    for exhibit in exhibits:
        out.print(f"\n{exhibit.title}", style="bold")
        if exhibit.rows:
            out.print(table(exhibit.header, (row.cells for row in exhibit.rows)))
        for note in exhibit.notes:
            out.print(note)
    out.print()
