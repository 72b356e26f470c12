"""The commands that open the record and the archive, such as `truemark audit` and `backup`."""

import os
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.audit import whole_record
from truemark.audit.checkpointing import archive_signatures, make_checkpoints
from truemark.audit.whole_record import ALL_TIME, AuditReport
from truemark.backup import backups
from truemark.backup.backups import Stores, back_up
from truemark.backup.export import audit_export
from truemark.backup.export import export as export_period
from truemark.cli.evidence import checking
from truemark.cli.options import (
    DEFAULT_HOME,
    ArchivePlace,
    DatabaseUrl,
    Home,
    Keys,
    date_flag,
)
from truemark.cli.terminal import progress, tell
from truemark.engine.instants import DAY, Span, midnight, rfc3339
from truemark.errors import InputError
from truemark.pages.formatting import counted
from truemark.record.checkpoints import last_checkpoint, sign_checkpoints
from truemark.record.database import Database
from truemark.signing.keys import Keyring, pinned_key
from truemark.stack.home import Home as Folder
from truemark.stack.unarchived import unarchived

# A container is told of all its host's cores, and each process holds the engine's whole state.
_WORKERS = min(os.cpu_count() or 1, 4)


def export(
    start: Annotated[date, date_flag("--start", "The first day, in UTC.")],
    end: Annotated[date, date_flag("--end", "The last day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder to write.")],
    with_embargoed: Annotated[
        bool,
        typer.Option("--with-embargoed", help="Include what the public may not see yet."),
    ] = False,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    source = _stores(home, database_url, archive, keys)
    given = source.database, source.archive, start, end, out
    tell(export_period(*given, with_embargoed=with_embargoed, keyring=Keyring(source.keys)))
    print(f"Wrote {out}. It is for a regulator or an auditor, and not for the public.")


def backup(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or a backup to add what is new to.")
    ],
    wait: Annotated[
        int,
        typer.Option(metavar="SECONDS", min=0, help="For a running stack's archive to catch up."),
    ] = 180,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    may_grow = archive is not None or Folder(home).is_running()
    found = back_up(_stores(home, database_url, archive, keys), out, wait * may_grow)
    done = f"Added update {found.updates} to" if found.updates else "Wrote"
    print(f"{done} {out}: the record up to {found.clock}, and {found.entries:,} log entries.")
    print("It holds private keys and secrets: keep it encrypted.")


def restore(
    folder: Annotated[Path, typer.Argument(metavar="BACKUP", help="A folder from `backup`.")],
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    with ExitStack() as stack:
        if not (database_url and archive and keys):
            stack.callback(os.close, Folder(home).lock())
            if any((home / "bus").glob("*")):
                raise InputError(f"{home} has been run before; restore into a new --home")
        target = _stores(home, database_url, archive, keys, is_new=True)
        stack.callback(target.database.engine.dispose)
        found = backups.restore(folder, target)
    print(f"Restored the record up to {found.clock}, and {found.entries:,} log entries.")
    print("Start the stack with the options that it had, and it carries on from there.")


def audit(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[EXPORT]", help="A folder from `export`, in place of a record."),
    ] = None,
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
    start: Annotated[date | None, date_flag("--start", "The first day to check, in UTC.")] = None,
    end: Annotated[date | None, date_flag("--end", "The last day to check.")] = None,
    digest: Annotated[
        str | None,
        typer.Option("--checkpoint", metavar="DIGEST", help="One that the record has to hold."),
    ] = None,
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, max=256, help="Processes that check side by side.")
    ] = _WORKERS,
) -> None:
    pinned = None if public_key is None else pinned_key(public_key)
    if folder is not None:
        if start or end or digest:
            raise InputError("an export is audited whole; drop --start, --end and --checkpoint")
        with checking("audit"), progress("auditing") as done:
            report = audit_export(folder, pinned, done)
        _show(report)
        print("each of the export's files is as it was signed")
        return
    if start and end and end < start:
        raise InputError("--end is before --start")
    period = Span(
        midnight(start) - 1 if start else ALL_TIME.after,
        midnight(end) + DAY - 1 if end else ALL_TIME.until,
    )
    stores = _stores(home, database_url, archive, None)
    if archive is not None and not open_store(archive).names(""):
        raise InputError(f"there is no archive at {archive}")
    stopped = complete or (archive is None and not Folder(home).is_running())
    # Another archive may be of another log than the home's bus.
    from_bus = None if stopped or archive is not None else partial(unarchived, Folder(home))
    with checking("audit"), progress("auditing") as done:
        report = whole_record.audit(
            stores.database,
            stores.archive,
            stopped=stopped,
            unarchived=from_bus,
            pinned=pinned,
            digest=digest and digest.strip().lower(),
            period=period,
            workers=workers,
            reopen=partial(_record_and_archive, home, database_url, archive),
            progress=done,
        )
    _show(report)


def _show(report: AuditReport) -> None:
    counts = ", ".join(
        f"{report.counts[name]:,} {name}"
        for name in ("levels", "compositions", "reviews", "rulebooks")
    )
    since = f" from {rfc3339(report.start.clock)}" if report.start else ""
    source = f"{report.messages:,} log entries,{since} up to {rfc3339(report.until)}"
    print(f"audit passed: {counts} recomputed from {source}")
    if report.actions:
        print(f"the log of {report.actions:,} actions is whole, and each decision was approved")
    if report.start:
        print(f"it started from checkpoint {report.start.number}: {report.start.digest}")
    if report.checkpoints:
        last, each = report.checkpoints[-1], counted(len(report.checkpoints), "checkpoint")
        print(f"it arrived at {each}, and the last is number {last.number}: {last.digest}")
    if report.first_key:
        print(f"first signing key: {report.first_key}")
    tell(report.notes)


def checkpoint(
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    _stores(home, database_url, archive, keys).database.engine.dispose()
    stores = _stores(home, database_url, archive, keys, is_new=True)
    stores.database.migrate()
    with checking("checkpoint"):
        for each in make_checkpoints(stores.database, stores.archive):
            print(f"checkpoint {each.number} at {rfc3339(each.clock)}: {each.digest}", flush=True)
        sign_checkpoints(stores.database, Keyring(stores.keys))
        signed = archive_signatures(stores.database, stores.archive)
        with stores.database.reading() as connection:
            last = last_checkpoint(connection)
    if last is None:
        print("The log is too short for a checkpoint.")
    elif signed < last.number:
        tell([f"the signing key is not in {stores.keys}, so publication will sign them"])
    else:
        print(f"The record has {counted(last.number, 'signed checkpoint')}.")


def _record_and_archive(home: Path, url: str | None, place: str | None) -> tuple[Database, Archive]:
    stores = _stores(home, url, place, None)
    return stores.database, stores.archive


def _stores(
    home: Path, url: str | None, archive: str | None, keys: Path | None, *, is_new: bool = False
) -> Stores:
    """The record, the archive and the signing keys. Each flag replaces the home's own."""
    database = Database(url or Folder(home).database_url)
    path = Path(database.engine.url.database or "")
    if database.is_sqlite and not (is_new or path.is_file()):
        raise InputError(f"there is no record at {path}; give another --home or --database-url")
    if not is_new:
        database.read_as_migrated()
    store = open_store(archive or str(Folder(home).archive))
    return Stores(database, Archive(store), keys or home / "signing")
