"""What pricing, selection and calculation share: reading the log, plans, and snapshots."""

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, Literal, TypeVar

from msgspec import Struct, field, msgpack

from truemark.engine.clock import Clock, Stamp
from truemark.engine.decimals import exact
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive
from truemark.engine.instants import LATEST
from truemark.engine.log import Body, Entry, Progress, Restatement, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.document import succession_faults

Snapshot = Mapping[str, bytes]
Owns = Callable[[str], bool]

_State = TypeVar("_State")


class _Common(Struct):
    """The part of a snapshot that every step has."""

    progress: Progress = field(default_factory=Progress)
    # Each rulebook with the clock at which it was adopted.
    rulebooks: list[tuple[RulebookVersion, int]] = field(default_factory=list)
    # Snapshots keep the name that it had when their format was fixed.
    directives: list[TimedDirective] = field(default_factory=list, name="orders")


class Stage:
    """A step of the engine: a state that is built from the log, and can be saved and restored.

    Give every entry to `read`. Where that returns a stamp, call the step's `advance`. `owns` says
    which assets or indices this instance works on, when several replicas share them.
    """

    # What `owns` is asked about, when the work is shared out.
    shared_by: ClassVar[Literal["asset", "index"]] = "index"

    def __init__(self, snapshot: Snapshot | None = None, owns: Owns | None = None) -> None:
        self._owns = owns or (lambda _: True)
        prefix = f"{self.shared_by}/"
        self._restored = {
            name: part
            for name, part in (snapshot or {}).items()
            if not name.startswith(prefix) or self._owns(name.removeprefix(prefix))
        }
        self._states: dict[str, object] = {}
        self._common = self._state("log", _Common)
        self.progress = self._common.progress
        self.directives = self._common.directives
        # Each index's first version, which leads to the later ones.
        self.plans: dict[str, Plan] = {}
        self._latest: dict[str, Rulebook] = {}
        self._lay_out()

    @exact
    def read(self, position: int, entry: Entry) -> Stamp | None:
        if not self.progress.admit(position, entry):
            return None
        body, clock = entry.body, self.progress.clock
        if isinstance(body, Clock):
            return self.progress.advance(body)
        if isinstance(body, RulebookVersion):
            if self._adopt(body, clock):
                self._common.rulebooks.append((body, clock))
        elif isinstance(body, Directive):
            timed = TimedDirective(body, max(body.time, clock))
            self.directives.append(timed)
            for plan in (plan for first in self.plans.values() for plan in first.versions()):
                plan.add(timed)
        elif isinstance(body, Restatement):
            fixes = body.corrections
            kept = [timed for timed in self.directives if timed.directive not in fixes.retracted]
            self.directives[:] = [
                TimedDirective(each, each.time) for each in fixes.directives
            ] + kept
            self._lay_out()
        self._take(body)
        return self.progress.advance(body) if isinstance(body, Restatement) else None

    def current_plans(self, stamp: Stamp) -> Iterator[Plan]:
        """Of each index in turn, the versions that hold at some instant of a frame."""
        plans = (plan for first in self.plans.values() for plan in first.versions())
        return (plan for plan in plans if plan.is_current(stamp))

    def snapshot(self) -> dict[str, bytes]:
        """The whole state, in one part per asset or index and a few shared ones."""
        return self._restored | {name: msgpack.encode(part) for name, part in self._states.items()}

    def common(self) -> dict[str, bytes]:
        """The part of a snapshot that any step can start from: the rulebooks and directives."""
        return {"log": msgpack.encode(self._common)}

    def is_in(self, snapshot: Snapshot) -> bool:
        """Whether a snapshot holds this very state. Its sets may be in another order."""
        if snapshot.keys() != self._restored.keys() | self._states.keys():
            return False
        return all(snapshot[name] == part for name, part in self._restored.items()) and all(
            msgpack.decode(snapshot[name], type=type(part)) == part
            for name, part in self._states.items()
        )

    def _take(self, body: Body) -> None:
        """Take in an entry that is new, and is not a clock."""

    def _state(self, name: str, kind: type[_State]) -> _State:
        """A named part of the state, which is restored from the snapshot or else starts empty."""
        if name not in self._states:
            saved = self._restored.pop(name, None)
            self._states[name] = kind() if saved is None else msgpack.decode(saved, type=kind)
        state = self._states[name]
        assert isinstance(state, kind)
        return state

    def _saved(self, prefix: str) -> list[str]:
        """The keys of the snapshot's parts of one kind."""
        return sorted(
            name.removeprefix(prefix) for name in self._restored if name.startswith(prefix)
        )

    def _replace_state(self, name: str, state: object) -> None:
        self._restored.pop(name, None)
        self._states[name] = state

    def _lay_out(self) -> None:
        self.plans.clear()
        self._latest.clear()
        for version, clock in self._common.rulebooks:
            self._adopt(version, clock)

    def _adopt(self, version: RulebookVersion, clock: int) -> bool:
        """False for one that cannot follow the index's last version."""
        rulebook = from_json(version.document)
        ticker = rulebook.ticker
        if ticker in self._latest and succession_faults(self._latest[ticker], rulebook):
            return False
        self._latest[ticker] = rulebook
        if self.shared_by != "index" or self._owns(ticker):
            if ticker in self.plans:
                plan = (
                    self.plans[ticker].at(LATEST).succeed(rulebook, max(version.effective, clock))
                )
            else:
                plan = self.plans[ticker] = Plan(rulebook, clock)
            plan.document = version.document
            for timed in self.directives:
                plan.add(timed)
        return True
