"""`truemark oversight`."""

import typer

from truemark.cli.oversight import (
    corrections,
    interventions,
    methodology,
    misconduct,
    proposals,
    staff,
    surveillance,
)

oversight = typer.Typer(no_args_is_help=True)
for commands in (surveillance, proposals, interventions, corrections, methodology, misconduct):
    oversight.add_typer(commands.app)
oversight.add_typer(staff.app, name="staff")
