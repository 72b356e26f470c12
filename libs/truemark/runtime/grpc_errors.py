"""Turning a gRPC handler's failures into status codes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc

from truemark.errors import InputError, NotAllowedError, UnavailableError, UnknownIndexError

Context = grpc.aio.ServicerContext[Any, Any]


class RefusedError(Exception):
    """A call that gets no answer, with the status that says why."""

    def __init__(self, code: grpc.StatusCode, text: str) -> None:
        super().__init__(text)
        self.code = code


@asynccontextmanager
async def errors_as_status(context: Context) -> AsyncIterator[None]:
    """Ends the call with the status that fits what the handler raised."""
    try:
        yield
    except RefusedError as error:
        await context.abort(error.code, str(error))
    except UnknownIndexError as error:
        await context.abort(grpc.StatusCode.NOT_FOUND, str(error))
    except NotAllowedError as error:
        await context.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))
    except InputError as error:
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except UnavailableError:
        await context.abort(grpc.StatusCode.UNAVAILABLE, "the record is not available; try again")
