"""The size from which an intervention or a correction also needs the committee."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal

from msgspec.structs import replace

from truemark.engine.decimals import exact, plain, total, trimmed
from truemark.engine.instants import DAY
from truemark.engine.rulebook import Rulebook
from truemark.proposals import METHODOLOGY
from truemark.record.database import Database
from truemark.record.staff import ACTING, Role
from truemark_oversight.effects import Move, largest
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import Assessment, Exhibit

ALSO_COMMITTEE = (ACTING, (Role.COMMITTEE,))

# What was decided this lately without the committee is added in, so that parts count as a whole.
_DAYS = 7

# By ticker and asset, which is blank for the level: each proposal's move, by its number.
_Earlier = Mapping[tuple[str, str], Mapping[int, Decimal]]


@exact
def with_committee(
    assessment: Assessment, rulebooks: Mapping[str, Rulebook], database: Database
) -> Assessment:
    """With the committee's approval among its needs, and the reasons, if it is that large."""
    if assessment.effect is None or not assessment.effect.moves:
        return assessment
    earlier, moves = _earlier(database), _in_any_basket(assessment.effect.moves)
    reasons = [text for move in moves for text in _reason(move, rulebooks[move.ticker], earlier)]
    if not reasons:
        return assessment
    preview = [*assessment.preview, Exhibit("Why it also needs the committee", notes=reasons)]
    return replace(assessment, preview=preview, needs=ALSO_COMMITTEE)


def _in_any_basket(moves: list[Move]) -> list[Move]:
    """The largest for each level, and for each asset of each index."""
    ordered = sorted(moves, key=lambda move: abs(move.size))
    return largest({(move.ticker, move.asset): move for move in ordered}.values())


def _earlier(database: Database) -> _Earlier:
    found = defaultdict[tuple[str, str], dict[int, Decimal]](dict)
    for proposal in ProposalStore(database).carried_out_since(time.time_ns() - _DAYS * DAY):
        effect, needs = proposal.assessment.effect, proposal.assessment.needs
        if effect and proposal.kind != METHODOLOGY and needs != ALSO_COMMITTEE:
            for move in _in_any_basket(effect.moves):
                found[move.ticker, move.asset][proposal.id] = move.size
    return found


def _reason(move: Move, rulebook: Rulebook, earlier: _Earlier) -> Iterator[str]:
    if not (policy := rulebook.committee):
        return
    if (limit := policy.weight_change if move.asset else policy.level_change) is None:
        return
    moves = f"It moves {move.name} by {move.shown}"
    rule = f"The limit is {plain(trimmed(limit * 100))}{' points' if move.asset else '%'}."
    parts = earlier.get((move.ticker, move.asset), {})
    whole = replace(move, size=total([move.size, *parts.values()]))
    if abs(move.size) >= limit:
        yield f"{moves}. {rule}"
    elif abs(whole.size) >= limit and whole.size * move.size > 0:
        others = f"proposal{'s' * (len(parts) > 1)} {', '.join(map(str, sorted(parts)))}"
        yield f"{moves}, and by {whole.shown} with {others} of the last {_DAYS} days. {rule}"
