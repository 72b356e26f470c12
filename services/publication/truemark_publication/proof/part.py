"""Keeping the signed record and giving evidence, as a part of the service."""

from collections.abc import Sequence
from pathlib import Path

import grpc

from truemark.errors import InputError
from truemark.record.database import persistently
from truemark.record.signatures import record_keys
from truemark.runtime.settings import from_environment
from truemark.runtime.trimmed import restarting
from truemark.signing.keys import Keyring
from truemark.v1.proof_service_pb2_grpc import add_ProofServiceServicer_to_server
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.proof.proof_service import ProofService
from truemark_publication.proof.recording import record_levels
from truemark_publication.proof.settings import ProofSettings


class SignedRecord(PublicationPart):
    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        settings = from_environment(ProofSettings, publication.runtime.environ)
        self._keyring = Keyring(Path(settings.signing_keys))

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_ProofServiceServicer_to_server(ProofService(self.publication), server)
        return ["truemark.v1.ProofService"]

    async def prepare(self) -> None:
        await persistently(self._check_key)

    async def run(self) -> None:
        await restarting(self._record)

    def _check_key(self) -> None:
        with self.publication.database.reading() as connection:
            keys = record_keys(connection)
        if not keys:
            self._keyring.first()
        elif self._keyring.find(keys[-1].public_key) is None:
            raise InputError(
                f"the record is signed by the key {keys[-1].public_key}, whose private half is not "
                f"in {self._keyring.folder}; put it back, or set TRUEMARK_SIGNING_KEYS"
            )

    async def _record(self) -> None:
        publication = self.publication
        # Another replica may have recorded frames that this one will never see.
        publication.announce(None)
        await record_levels(
            publication.runtime, publication.database, self._keyring, publication.announce
        )
