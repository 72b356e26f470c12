"""What the parts of oversight share."""

import asyncio
import hmac
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from sqlalchemy import Row

from truemark.archive.segments import Archive
from truemark.errors import NotAllowedError
from truemark.record.database import Database
from truemark.record.staff import LOCAL, Person, Role, person_named, person_with
from truemark.runtime.grpc_errors import Context, RefusedError, errors_as_status
from truemark.runtime.service import Runtime, ServicePart
from truemark.wire.mapping import timestamp
from truemark_oversight.proposals import ProposalKind

_LOCAL_OWNER = Person(LOCAL, frozenset({Role.AUDITOR}))


@dataclass
class OversightContext:
    """The bus, the record and the archive, and who is who on the staff."""

    runtime: Runtime
    database: Database
    archive: Archive
    # It lets the owner of a local stack read, as an auditor.
    local_key: str | None
    # By the name of the kind.
    kinds: dict[str, ProposalKind] = field(default_factory=dict)

    def check_ready(self) -> None:
        """Call it before using the bus, so that a caller is not left waiting for it."""
        if not self.runtime.is_ready:
            raise RefusedError(grpc.StatusCode.UNAVAILABLE, "oversight is not ready; try again")

    async def caller(self, context: Context) -> Person:
        """The person whose key a gRPC call carries. Raises RefusedError."""
        given = str(dict(context.invocation_metadata() or ()).get("authorization", ""))
        return await self.person(given.removeprefix("Bearer "))

    async def person(self, key: str) -> Person:
        if self.local_key and hmac.compare_digest(
            key.encode(errors="replace"), self.local_key.encode()
        ):
            person: Person | None = _LOCAL_OWNER
        else:
            person = await asyncio.to_thread(person_with, self.database, key)
        if person is None:
            raise RefusedError(grpc.StatusCode.UNAUTHENTICATED, "the staff key is wrong or missing")
        return person

    async def named(self, name: str) -> Person | None:
        """Someone who has shown their key before, if they are still on the staff."""
        if name == LOCAL:
            return _LOCAL_OWNER
        return await asyncio.to_thread(person_named, self.database, name)


class OversightPart(ServicePart):
    """One job of the service, or one of its gRPC services."""

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self.database = oversight.database


_Part = TypeVar("_Part", bound=OversightPart)
_Request = TypeVar("_Request")
_Response = TypeVar("_Response")
_Message = TypeVar("_Message", bound=Message)


def staff_call(
    method: Callable[[_Part, _Request, Person], _Response],
) -> Callable[[_Part, _Request, Context], Coroutine[None, None, _Response]]:
    """Make a gRPC handler of a blocking method, which is given the person whose key was sent."""

    async def handler(self: _Part, request: _Request, context: Context) -> _Response:
        async with errors_as_status(context):
            person = await self.oversight.caller(context)
            return await asyncio.to_thread(method, self, request, person)

    return handler


def require_role(person: Person, *roles: Role) -> None:
    """Raises NotAllowedError unless the person has one of them."""
    if not person.roles & set(roles):
        raise NotAllowedError(
            f"this needs the role {' or '.join(roles)}; give your own staff key with --key"
        )


def row_message(kind: type[_Message], row: Row[Any], **others: object) -> _Message:
    """Each field is filled from the column of its name, unless it is among `others`."""
    fields = kind.DESCRIPTOR.fields_by_name
    values = {
        name: timestamp(value) if fields[name].message_type == Timestamp.DESCRIPTOR else value
        for name, value in row._asdict().items()
        if name in fields and value is not None
    }
    return kind(**values | others)
