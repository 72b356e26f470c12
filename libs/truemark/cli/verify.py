"""`truemark verify`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from truemark.errors import InputError


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From `truemark evidence`.")],
    public_key: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="A key of the publisher's: hex, or a file that holds it."),
    ] = None,
) -> None:
    """Check a level's signature, and recompute it from its evidence. It needs no network."""
    from truemark.audit import verification
    from truemark.engine.decimals import plain
    from truemark.engine.instants import rfc3339
    from truemark.signing.keys import pinned_key

    pinned = None if public_key is None else pinned_key(public_key)
    try:
        with checking("verify"):
            found = verification.verify(file.read_bytes(), pinned)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    level, currency = found.level, found.recomputed.plan.rulebook.currency
    assert level.level is not None
    remarks = f"{level.status}, SIMULATED" if found.simulated else level.status
    value = f"{plain(level.level)} {currency} ({remarks})"
    print(f"verified: {level.ticker} at {rfc3339(level.time)} is {value}")
    print(f"signed by: {found.signer}")
    if found.first_key != found.signer:
        print(f"first key: {found.first_key}")
    if pinned is None:
        print("Anyone can make a key. Give the publisher's as --public-key to check who signed.")


@contextmanager
def checking(command: str) -> Iterator[None]:
    """A failed check is exit status 1."""
    from truemark.signing.signed_level import CheckFailedError

    try:
        yield
    except CheckFailedError as error:
        print(f"{command} failed: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
