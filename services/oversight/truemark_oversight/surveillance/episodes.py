"""The incidents that are under way."""

from collections.abc import Collection

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.instants import DAY
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident

# A witness that has said nothing for this long, such as a delisted market, no longer counts.
MEMORY = 7 * DAY


class _Episode(Struct):
    incident: Incident
    # Whatever shows it now, such as an index or a market, with the time at which it last did.
    witnesses: dict[str, int] = field(default_factory=dict)


class EpisodeState(Struct):
    episodes: dict[tuple[str, str], _Episode] = field(default_factory=dict)


class Episodes:
    """Turns findings, which may come at every tick, into incidents, which begin and end once.

    A witness is whatever shows a finding, such as an index or a market. An incident ends when its
    last witness is cleared. A finding that comes back within `calm` continues the same incident.
    """

    def __init__(self, state: EpisodeState, calm: int) -> None:
        self._episodes = state.episodes
        self._calm = calm
        self._changed: dict[tuple[str, str, int], Incident] = {}

    def show(
        self, kind: str, subject: str, witness: str, time: int, summary: str, *evidence: Exhibit
    ) -> None:
        episode = self._episodes.get((kind, subject))
        if episode is None or self._is_over(episode, time):
            incident = Incident(kind, subject, time, summary)
            episode = self._episodes[kind, subject] = _Episode(incident)
            self._changed[kind, subject, time] = replace(incident, evidence=list(evidence))
        elif episode.incident.ended is not None:
            self._set_end(episode, None)
        episode.witnesses[witness] = time

    def clear(self, kind: str, subject: str, witness: str, time: int) -> None:
        episode = self._episodes.get((kind, subject))
        if episode and episode.witnesses.pop(witness, None) is not None and not episode.witnesses:
            self._set_end(episode, max(time, episode.incident.began))

    def flash(self, kind: str, subject: str, time: int, summary: str, *evidence: Exhibit) -> None:
        """A finding that takes no time."""
        self.show(kind, subject, "", time, summary, *evidence)
        self.clear(kind, subject, "", time)

    def is_ongoing(self, kind: str, subject: str) -> bool:
        episode = self._episodes.get((kind, subject))
        return bool(episode and episode.witnesses)

    def clear_all_but(self, shown: Collection[tuple[str, str]], witness: str, time: int) -> None:
        for kind, subject in self._episodes:
            if (kind, subject) not in shown:
                self.clear(kind, subject, witness, time)

    def changes(self, clock: int) -> list[Incident]:
        """The incidents that began, ended or came back since the last call."""
        for key, episode in list(self._episodes.items()):
            for witness, time in sorted(episode.witnesses.items(), key=lambda pair: pair[1]):
                if clock - time > MEMORY:
                    self.clear(*key, witness, time)
            if self._is_over(episode, clock - DAY):
                del self._episodes[key]
        changed, self._changed = self._changed, {}
        return sorted(changed.values(), key=lambda incident: incident.began)

    def _is_over(self, episode: _Episode, time: int) -> bool:
        ended = episode.incident.ended
        return ended is not None and time - ended >= self._calm

    def _set_end(self, episode: _Episode, ended: int | None) -> None:
        episode.incident = incident = replace(episode.incident, ended=ended)
        key = incident.kind, incident.subject, incident.began
        self._changed[key] = replace(self._changed.get(key, incident), ended=ended)
