"""The `truemark` command.

`app` has the table of commands. Polars and SQLAlchemy are slow to import, so a module that needs
one for only some of its work imports it inside the function.
"""

import errno
import io
import os
import sys

from truemark.cli.app import app
from truemark.errors import InputError, UnavailableError


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A character that the locale cannot encode must not stop the command.
        sys.stdout.reconfigure(errors="replace")
    # gRPC's own library would otherwise write its notes among ours.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Nothing here multiplies matrices, and the threads that NumPy starts for that spin a while.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="truemark")
    except (InputError, UnavailableError) as error:
        print(f"truemark: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = error.filename or "the output"
        print(f"truemark: {place} cannot be written: {error.strerror}", file=sys.stderr)
        sys.exit(2)
