"""Interventions as a part of the service."""

from collections.abc import Sequence
from pathlib import Path

import grpc
from msgspec import Struct

from truemark.proposals import INTERVENTION
from truemark.runtime.settings import from_environment
from truemark.signing.keys import Keyring
from truemark.v1.intervention_service_pb2_grpc import add_InterventionServiceServicer_to_server
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.interventions.intervention_service import InterventionService
from truemark_oversight.interventions.kind import InterventionKind


class InterventionSettings(Struct, frozen=True, kw_only=True):
    # Publication's folder of private keys. With it, a key that could not sign is refused.
    signing_keys: str | None = None


class Interventions(OversightPart):
    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        folder = from_environment(InterventionSettings, oversight.runtime.environ).signing_keys
        self._kind = InterventionKind(oversight, Keyring(Path(folder)) if folder else None)
        oversight.kinds[INTERVENTION] = self._kind

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        service = InterventionService(self.oversight, self._kind)
        add_InterventionServiceServicer_to_server(service, server)
        return ["truemark.v1.InterventionService"]
