"""What to tell the user about the health of the embedded stack's services."""

from collections.abc import Iterator
from pathlib import Path

from truemark.v1.status_service_pb2 import GetStatusResponse

# A wait is told once it has lasted this long, and again at twice the length each time.
PATIENCE_SECONDS = 30


class ReplicaHealth:
    """Turns one replica's statuses into lines, each of which says something new."""

    def __init__(self, name: str, log: Path, now: float) -> None:
        self._name = name
        self._log = log
        self._last_ready = now
        self._patience = PATIENCE_SECONDS
        self._topics: set[str] = set()

    def lines(self, status: GetStatusResponse, now: float) -> Iterator[str]:
        seconds = now - self._last_ready
        if status.ready:
            if self._patience > PATIENCE_SECONDS:
                yield f"{self._name} is ready"
            self._last_ready, self._patience = now, PATIENCE_SECONDS
        elif seconds >= self._patience:
            self._patience = 2 * int(seconds)
            cause = f"is waiting for {status.waiting}" if status.waiting else "does not answer"
            yield f"{self._name} is not ready after {seconds:.0f} s: it {cause}; see {self._log}"
        if status.ready or status.waiting:
            for topic in sorted(status.warnings.keys() - self._topics):
                yield f"warning from {self._name}: {status.warnings[topic]}"
            self._topics = set(status.warnings)
