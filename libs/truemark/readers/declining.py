"""A quick reader takes only plain files, and leaves all others to the general one."""


class DeclinedError(Exception):
    """The file is for the general path."""


def provided(condition: object, what: str) -> None:
    if not condition:
        raise DeclinedError(f"needs {what}")
