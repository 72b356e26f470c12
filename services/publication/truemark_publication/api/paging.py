"""The sizes and tokens of the API's pages."""

import re

from truemark.errors import InputError

OTHER_PAGE, MAX_OTHERS = 20, 100


def page_size(asked: int) -> int:
    """For a list of anything but levels."""
    return min(asked or OTHER_PAGE, MAX_OTHERS)


def page_start(token: str, least: int, most: int, *, default: int) -> int:
    if not token:
        return default
    if not re.fullmatch(r"[0-9]{1,19}", token) or not least <= int(token) <= most:
        raise InputError("page_token is not from this list")
    return int(token)
