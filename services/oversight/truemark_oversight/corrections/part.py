"""Corrections, as a part of the service."""

from truemark.proposals import CORRECTION
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.corrections.kind import CorrectionKind


class CorrectionsPart(OversightPart):
    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        oversight.kinds[CORRECTION] = CorrectionKind(oversight)
