"""Refusing a correction that makes no sense."""

from truemark.engine.directives import Event, Trait
from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark.engine.log import Corrections, Restatement
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.proposals import Correction, LoggedDecisions, proposal_of

_OF_VENUES = (Event.EXCLUDE_FEED, Event.RESTORE_FEED)


def check_draft(correction: Correction, draft: Restatement, decided: LoggedDecisions) -> None:
    """Make the checks that need no recomputation. Raises InputError."""
    fixes, clock = draft.corrections, decided.progress.clock
    if not decided.progress.clock_position:
        raise InputError("nothing has been published yet, so there is nothing to correct")
    if not EARLIEST <= draft.since <= draft.until <= LATEST:
        raise InputError("the range of levels must start before it ends, in the years 1970 to 2199")
    if (fixes.keep_baskets or fixes.removed) and not draft.engine_version:
        what = "--keep-basket" if fixes.keep_baskets else "removing a trade, or moving it in time,"
        raise InputError(
            f"{what} needs a log that has moved to this release's engine. That happens at the "
            "first clock entry after every service has been upgraded"
        )
    for number in correction.retracted_proposals:
        _check_retractable(number, decided)
    times = [each.time for each in fixes.directives]
    for part in (fixes.market, fixes.fx, fixes.trades, fixes.quotes, fixes.removed):
        times += [max(rows.times) for rows in part if rows.times]
    if not (times or fixes.retracted):
        raise InputError("the correction is empty; give data, a directive or a retraction")
    if times and max(times) > clock:
        raise InputError(
            f"{rfc3339(max(times))} is after the log's clock, {rfc3339(clock)}; a correction is "
            "for the past, and an intervention for what is to come"
        )
    logged = [directive for _, directive in decided.directives]
    for directive in (*fixes.directives, *fixes.retracted):
        if directive.event.has(Trait.FINAL):
            raise InputError(f"a {directive.event} cannot be back-dated or retracted")
    for directive in fixes.retracted:
        if directive not in logged:
            when = rfc3339(directive.time)
            raise InputError(f"the log has no such {directive.event} of {when} to retract")


def check_names(fixes: Corrections, work: Recomputation) -> None:
    """A misspelt name would change nothing, and yet be approved as if it did."""
    tickers, venues = work.actual.calculation.plans, work.actual.pricing.venues()
    venues |= {each.venue for each in fixes.trades} | {each.venue for each in fixes.quotes}
    for directive in fixes.directives:
        if directive.ticker and directive.ticker not in tickers:
            raise InputError(f"there is no index {directive.ticker[:40]!r}")
        if directive.event in _OF_VENUES and (unknown := set(directive.venues) - venues):
            raise InputError(
                f"the log has nothing from {min(unknown)[:64]!r}; its venues are "
                f"{', '.join(sorted(venues)) or 'none'}"
            )


def _check_retractable(number: int, decided: LoggedDecisions) -> None:
    for _, source, restatement in decided.restatements:
        fixes = restatement.corrections
        if proposal_of(source) == number and fixes != Corrections(fixes.directives):
            raise InputError(
                f"proposal {number} corrected data or retracted directives, which cannot be "
                "retracted; give the right data or directives in a new correction"
            )
    if not any(proposal_of(source) == number for source, _ in decided.directives):
        raise InputError(f"proposal {number} has put no directive in the log")
