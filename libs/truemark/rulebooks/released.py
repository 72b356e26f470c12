"""What a rulebook file gave in an earlier release, whose built-in files were different."""

from msgspec import UNSET
from msgspec.structs import replace

from truemark.engine.rulebook import Rulebook


def as_first_released(rulebook: Rulebook) -> Rulebook:
    """Undo each change to the built-in files here, or a log from before it cannot carry on."""
    guards = replace(rulebook.guards, gross_error_factor=UNSET)
    return replace(rulebook, guards=guards, committee=UNSET)
