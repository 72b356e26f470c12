"""What the parts of publication share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from truemark.engine.results import LevelFrame
from truemark.record.database import Database
from truemark.runtime.service import Runtime, ServicePart
from truemark_publication.api.access import Access


@dataclass
class PublicationContext:
    runtime: Runtime
    database: Database
    access: Access
    # Each hears of a frame once it is in the record, or of None if frames may have been missed.
    listeners: list[Callable[[LevelFrame | None], None]] = field(default_factory=list)

    def announce(self, frame: LevelFrame | None) -> None:
        for listener in self.listeners:
            listener(frame)


class PublicationPart(ServicePart):
    def __init__(self, publication: PublicationContext) -> None:
        self.publication = publication
