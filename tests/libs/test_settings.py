from typing import Annotated

import pytest
from msgspec import Struct

from truemark.errors import InputError
from truemark.settings import from_environment, positive


class Listed(Struct):
    waive: list[str] = []


@pytest.mark.parametrize(("text", "names"), [(",", []), ("a,", ["a"]), (" a , ,b", ["a", "b"])])
def test_a_list_has_no_blank_items(text, names):
    assert from_environment(Listed, {"TRUEMARK_WAIVE": text}).waive == names


class Polled(Struct):
    interval: Annotated[float, positive]
    attempts: int


def test_a_prefixed_variable_replaces_one_of_the_given_defaults():
    environ = {
        "TRUEMARK_ECB_INTERVAL": ".5",
        "TRUEMARK_ECB_ATTEMPTS": " ",
        "TRUEMARK_ATTEMPTS": "9",
    }
    found = from_environment(Polled, environ, prefix="ecb_", defaults=Polled(60, 3))
    assert found == Polled(0.5, 3)


@pytest.mark.parametrize("name", ["TRUEMARK_ECB_INTERVAL", "TRUEMARK_ECB_ATTEMPTS"])
def test_an_error_names_the_whole_variable_and_does_not_quote_it(name):
    with pytest.raises(InputError, match=name) as raised:
        from_environment(Polled, {name: "hush"}, prefix="ecb_", defaults=Polled(60, 3))
    assert "hush" not in str(raised.value)
