"""What the parts of oversight share."""

import asyncio
import hmac
from collections.abc import Collection
from dataclasses import dataclass, field

import grpc

from truemark.archive.segments import Archive
from truemark.record.database import Database
from truemark.record.staff import LOCAL, Person, Role, person_named, person_with
from truemark.runtime.grpc_errors import Context, RefusedError
from truemark.runtime.service import Runtime, ServicePart
from truemark_oversight.governance.kinds import ProposalKind

_LOCAL_OWNER = Person(LOCAL, frozenset({Role.AUDITOR}))


@dataclass
class OversightContext:
    runtime: Runtime
    database: Database
    archive: Archive
    # It lets the owner of a local stack read, as an auditor.
    local_key: str | None
    # By name. Each part adds its own.
    kinds: dict[str, ProposalKind] = field(default_factory=dict)

    def check_ready(self) -> None:
        """Before a call that needs the bus, which would otherwise wait for it without end."""
        if not self.runtime.is_ready:
            raise RefusedError(grpc.StatusCode.UNAVAILABLE, "oversight is not ready; try again")

    async def caller(self, context: Context, roles: Collection[Role] = tuple(Role)) -> Person:
        """Every gRPC handler starts with this. Raises RefusedError."""
        given = str(dict(context.invocation_metadata() or ()).get("authorization", ""))
        return await self.person(given.removeprefix("Bearer "), roles)

    async def person(self, key: str, roles: Collection[Role] = tuple(Role)) -> Person:
        if self.local_key and hmac.compare_digest(
            key.encode(errors="replace"), self.local_key.encode()
        ):
            person: Person | None = _LOCAL_OWNER
        else:
            person = await asyncio.to_thread(person_with, self.database, key)
        if person is None:
            raise RefusedError(grpc.StatusCode.UNAUTHENTICATED, "the staff key is wrong or missing")
        if not person.roles & set(roles):
            text = f"this needs the role {' or '.join(roles)}; give your own staff key with --key"
            raise RefusedError(grpc.StatusCode.PERMISSION_DENIED, text)
        return person

    async def named(self, name: str) -> Person | None:
        """Someone who has shown their key before, if they are still on the staff."""
        if name == LOCAL:
            return _LOCAL_OWNER
        return await asyncio.to_thread(person_named, self.database, name)


class OversightPart(ServicePart):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
