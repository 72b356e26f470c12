"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input or usage. The message says where, what is wrong, and what to do."""


class UnavailableError(Exception):
    """A server or a database is away or busy. The same call may work later."""


class UnknownIndexError(InputError):
    """There is no such index."""


class NotAllowedError(InputError):
    """The caller is known, and may not do this."""


class NotEntitledError(NotAllowedError):
    """The viewer's key does not cover the index, or what is asked for is not yet disclosed."""


class SequenceReusedError(InputError):
    """A stream cannot resume: since a restore, its sequence numbers stand for other levels."""


def first_cause(error: Exception) -> Exception:
    """What was raised, however many task groups have wrapped it since."""
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    return error
