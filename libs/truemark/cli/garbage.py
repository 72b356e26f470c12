"""Python's cycle collector, in a command that does one job and exits."""

import atexit
import gc


def collect_rarely() -> None:
    """Imports and results make many objects and few cycles, so searching for those is wasted."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def leave_to_exit(results: object) -> None:
    """Freeing a million objects takes time. In a cycle they wait for the collector, or the exit."""
    cycle = [results]
    cycle.append(cycle)
