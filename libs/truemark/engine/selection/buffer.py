"""Choosing members from a ranking, with a buffer that favours incumbents."""

from collections.abc import Collection, Sequence

from truemark.engine.rulebook.basket import SelectionRule


def select(
    rule: SelectionRule, ranked: Sequence[str], incumbents: Collection[str]
) -> dict[str, str]:
    """The members in order of rank, each with its reason."""
    top = rule.count if rule.top is None else rule.top
    chosen = dict.fromkeys(ranked[:top], f"in the top {top}")
    for asset in ranked[top : rule.incumbents_to or top]:
        if asset in incumbents and len(chosen) < rule.count:
            chosen[asset] = f"an incumbent ranked {top + 1} to {rule.incumbents_to}"
    for asset in ranked[top:]:
        if len(chosen) < rule.count:
            chosen.setdefault(asset, "next by rank")
    return {asset: chosen[asset] for asset in ranked if asset in chosen}
