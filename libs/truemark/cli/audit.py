"""`truemark audit`."""

from functools import partial
from typing import Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home
from truemark.cli.stores import ArchivePlace, holdings_of
from truemark.errors import InputError


def audit(
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    public_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="The record's first key: hex, or a file.")
    ] = None,
    complete: Annotated[
        bool,
        typer.Option("--complete", help="Fail unless the archive covers all of the record."),
    ] = False,
) -> None:
    """Recompute the whole record from the archive, and check its chains and signatures."""

    from truemark.archive.store import open_store
    from truemark.audit import whole_record as auditing
    from truemark.cli.terminal import progress, tell
    from truemark.cli.verify import checking
    from truemark.engine.instants import rfc3339
    from truemark.signing.keys import pinned_key
    from truemark.stack.home import Home as Folder
    from truemark.stack.unarchived import unarchived

    held = holdings_of(home, database_url, archive, None)
    if archive is not None and not open_store(archive).names(""):
        raise InputError(f"there is no archive at {archive}")
    pinned = None if public_key is None else pinned_key(public_key)
    stopped = complete or (archive is None and not Folder(home).is_running())
    # Another archive may be of another log than the home's bus.
    from_bus = None if stopped or archive is not None else partial(unarchived, Folder(home))
    with checking("audit"), progress("auditing") as done:
        report = auditing.audit(
            held.database,
            held.archive,
            stopped=stopped,
            unarchived=from_bus,
            pinned=pinned,
            progress=done,
        )
    counts = ", ".join(
        f"{report.counts[table]:,} {table}"
        for table in ("levels", "compositions", "reviews", "rulebooks")
    )
    source = f"{report.messages:,} log entries, up to {rfc3339(report.until)}"
    print(f"audit passed: {counts} recomputed from {source}")
    if report.actions:
        print(f"the log of {report.actions:,} actions is whole, and each decision was approved")
    if report.first_key:
        print(f"first signing key: {report.first_key}")
    tell(report.notes)
