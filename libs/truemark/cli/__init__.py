"""The `truemark` command. Each command imports what it needs when it runs, to keep help quick."""

import io
import os
import sys
from contextlib import ExitStack

from truemark.errors import InputError, UnavailableError


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A character that the locale cannot spell must not stop the command.
        sys.stdout.reconfigure(errors="replace")
    # gRPC's own library would otherwise write its notes among ours.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Nothing here multiplies matrices, and the threads that NumPy starts for that spin a while.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _run()
    except (InputError, UnavailableError) as error:
        print(f"truemark: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run() -> None:
    with ExitStack() as stack:
        started = None
        # A program that calls this may have started Polars' threads, which a fork would wait for.
        if sys.argv[1:2] == ["backtest"] and "polars" not in sys.modules:
            from truemark.backtesting.reading import reader
            from truemark.cli.garbage import collect_rarely

            collect_rarely()
            started = stack.enter_context(reader())
        from truemark.cli.app import app

        app(prog_name="truemark", obj=started)
