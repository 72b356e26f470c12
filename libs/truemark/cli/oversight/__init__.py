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

app = typer.Typer(help="Watch, intervene, correct and change the rules.", no_args_is_help=True)
for commands in (surveillance, proposals, interventions, corrections, methodology, misconduct):
    app.add_typer(commands.app)
app.add_typer(staff.app, name="staff")
