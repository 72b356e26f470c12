"""The schemes that a rulebook's `[weighting]` table can name. `base` has their interface."""

from truemark.engine.section import by_name
from truemark.engine.weightings.base import Scheme
from truemark.engine.weightings.by_rank import ByRank
from truemark.engine.weightings.capitalisation import Capitalisation
from truemark.engine.weightings.equal import Equal

# To add a scheme, add its class here.
Weighting = Capitalisation | Equal | ByRank

WEIGHTINGS: dict[str, type[Scheme]] = by_name(Weighting)
