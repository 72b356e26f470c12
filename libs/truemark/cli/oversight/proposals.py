"""Commands for seeing and deciding proposals."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from truemark.cli.oversight.common import (
    Number,
    OversightClient,
    print_proposal,
    stands,
    state_of,
    when,
    with_client,
)
from truemark.cli.oversight.jobs import job_state, result_of
from truemark.cli.terminal import console, table, tell
from truemark.errors import InputError
from truemark.proposals import BEING_CHECKED, CORRECTION, WAITING_ITS_TURN, WHAT_CHANGED
from truemark.v1 import governance_service_pb2 as pb
from truemark.v1.governance_service_pb2 import (
    DeclareConflictRequest,
    GetProposalRequest,
    ListActionsRequest,
    ListProposalsRequest,
    Proposal,
)

app = typer.Typer()

Comment = Annotated[str, typer.Option("--comment", metavar="TEXT", help="It is kept for good.")]

# An approval waits this long to say what came of it.
_OUTCOME_SECONDS = 600


@app.command()
@with_client
def proposals(
    oversight: OversightClient,
    every: Annotated[bool, typer.Option("--all", help="Settled ones too.")] = False,
) -> None:
    """List the proposals that are open, and the jobs under way."""
    request, found = ListProposalsRequest(open_only=not every), list[Proposal]()
    while page := oversight.governance.ListProposals(request).proposals:
        found += page
        request.before_id = page[-1].id
    rows = [(str(p.id), when(p.created), p.proposer, p.title, state_of(p)) for p in found]
    console().print(
        table(("proposal", "made", "by", "", "state"), rows) if rows else "No proposals."
    )
    if jobs := oversight.governance.ListJobs(pb.ListJobsRequest()).jobs:
        rows = [(str(j.id), when(j.created), j.owner, j.title, job_state(j)) for j in jobs]
        console().print()
        console().print(table(("job", "started", "by", "", "state"), rows))


@app.command()
@with_client
def job(
    oversight: OversightClient,
    number: Annotated[int, typer.Argument(metavar="JOB", min=1, max=2**31, help="Its number.")],
    cancel: Annotated[bool, typer.Option("--cancel", help="End it.")] = False,
) -> None:
    """Follow a correction or an approval that is being worked out, and show what comes of it."""
    if cancel:
        oversight.governance.CancelJob(pb.CancelJobRequest(id=number))
        console().print(f"Job {number} is cancelled")
        return
    found = oversight.governance.GetJob(pb.GetJobRequest(id=number)).job
    if found.action != "approve":
        print_proposal(result_of(oversight, found))
        return
    with _showing_new_preview(oversight, found.proposal, found.digest):
        _conclude(oversight, result_of(oversight, found), found.digest)


@app.command()
@with_client
def show(oversight: OversightClient, number: Number) -> None:
    """Show a proposal, with the preview of its effect."""
    print_proposal(_fetched(oversight, number))


@app.command()
@with_client
def approve(
    oversight: OversightClient,
    number: Number,
    comment: Comment = "",
    digest: Annotated[
        str,
        typer.Option(
            metavar="HEX", help="Approve only the preview with this digest, which `show` prints."
        ),
    ] = "",
) -> None:
    """Approve another person's proposal. Exits 1 if it then fails.

    If its effect has changed, the approval does not count. It prints the new preview and exits 2.
    """
    read = _fetched(oversight, number)
    is_replaced = read.state == "pending" and any(e.title == WHAT_CHANGED for e in read.preview)
    if is_replaced and not digest and sys.stdin.isatty():
        print_proposal(read)
        if not typer.confirm("This preview has replaced an earlier one. Approve it?"):
            raise InputError("nothing was approved")
    digest = digest.strip().lower() or read.digest
    request = pb.DecideRequest(
        id=number, decision=pb.DECISION_APPROVE, comment=comment, digest=digest
    )
    with _showing_new_preview(oversight, number, digest):
        if read.kind == CORRECTION:
            started = oversight.governance.StartJob(pb.StartJobRequest(approve=request)).job
            decided = result_of(oversight, started)
        else:
            decided = oversight.governance.Decide(request).proposal
        _conclude(oversight, decided, digest)


@contextmanager
def _showing_new_preview(oversight: OversightClient, number: int, digest: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        if not (now := _fetched(oversight, number)).digest.startswith(digest):
            print_proposal(now)
        raise


@app.command()
@with_client
def reject(oversight: OversightClient, number: Number, comment: Comment) -> None:
    """Reject another person's proposal."""
    _decide(oversight, "REJECT", number, comment)


@app.command()
@with_client
def withdraw(oversight: OversightClient, number: Number, comment: Comment) -> None:
    """Withdraw your own proposal."""
    _decide(oversight, "WITHDRAW", number, comment)


@app.command()
@with_client
def conflict(
    oversight: OversightClient,
    subject: Annotated[
        str, typer.Argument(help="An index, an asset, a venue, or '#' and a proposal's number.")
    ] = "",
    reason: Annotated[str, typer.Option(metavar="TEXT", help="What the interest is.")] = "",
    end_for: Annotated[
        str, typer.Option(metavar="NAME", help="For compliance: end this person's conflict.")
    ] = "",
) -> None:
    """Declare a conflict of interest, or list those that stand."""
    request = DeclareConflictRequest(subject=subject, reason=reason, end_for=end_for)
    found = oversight.governance.DeclareConflict(request).conflicts
    rows = [(each.name, each.subject) for each in found]
    console().print(table(("person", "conflict"), rows) if rows else "No conflicts.")


@app.command()
@with_client
def actions(oversight: OversightClient) -> None:
    """Print the log of every action."""
    request = ListActionsRequest()
    while page := oversight.governance.ListActions(request).actions:
        for each in page:
            print(f"{each.id:>5}  {when(each.time)}  {each.actor}  {each.action}  {each.detail}")
        request.after_id = page[-1].id


def _fetched(oversight: OversightClient, number: int) -> Proposal:
    return oversight.governance.GetProposal(GetProposalRequest(id=number)).proposal


def _decide(oversight: OversightClient, decision: str, number: int, comment: str) -> None:
    choice = pb.Decision.Value(f"DECISION_{decision}")
    request = pb.DecideRequest(id=number, decision=choice, comment=comment)
    _conclude(oversight, oversight.governance.Decide(request).proposal, "")


def _conclude(oversight: OversightClient, decided: Proposal, digest: str) -> None:
    """Say what comes of a decision on the preview with this digest."""
    proposal, number = _awaited(oversight, decided), decided.id
    if not proposal.digest.startswith(digest):
        raise InputError(
            f"the effect of proposal {number} changed before it was carried out, so its approvals "
            "have lapsed; read the new preview, and decide again"
        )
    console().print(f"Proposal {number} {stands(proposal)}")
    raise typer.Exit(int(proposal.state == "failed"))


def _awaited(oversight: OversightClient, proposal: Proposal) -> Proposal:
    """Once it has an outcome, or waits for more than its turn."""
    deadline, told = time.monotonic() + _OUTCOME_SECONDS, {""}
    while proposal.state in ("approved", "committed") and time.monotonic() < deadline:
        if proposal.outcome.startswith(WAITING_ITS_TURN):
            note = f"{proposal.outcome}, which is being carried out"
        elif proposal.outcome.startswith(BEING_CHECKED):
            note = f"proposal {proposal.id} is approved, and {proposal.outcome.rpartition(':')[0]}"
        elif note := proposal.outcome:
            break
        if note not in told:
            tell([note])
            told.add(note)
        time.sleep(0.1)
        proposal = _fetched(oversight, proposal.id)
    return proposal
