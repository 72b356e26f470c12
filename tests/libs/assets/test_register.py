import pytest

from truemark.assets.register import parse_register
from truemark.engine.inputs import Asset, Tag
from truemark.errors import InputError

DAY = 86_400 * 10**9
PROJECTION = "block_seconds = 1, anchor_height = 0, anchor_time = 2020-01-01T00:00:00Z"


def register(one="", two=""):
    return f"""
        format = 1
        [[asset]]
        id = "ONE"
        name = "One"
        {one}
        [[asset]]
        id = "TWO"
        name = "Two"
        {two}
    """


def test_dates_are_midnights_utc():
    parsed = parse_register(
        register(
            'created = 1970-01-02\ntags = ["pegged", { tag = "ico", until = 1970-01-03 }]',
            'parent = "ONE"',
        ),
        "mine.toml",
    )
    assert parsed.assets == [Asset("ONE", "One", DAY), Asset("TWO", "Two", parent="ONE")]
    assert parsed.tags == [Tag("ONE", "pegged"), Tag("ONE", "ico", None, 2 * DAY)]


def test_a_symbol_may_pass_to_another_asset_at_an_instant():
    text = register(
        'symbols = [{ symbol = "X", until = 1970-01-02 }]',
        'symbols = [{ symbol = "X", since = 1970-01-02 }]',
    )
    symbols = parse_register(text, "mine.toml").symbols
    assert [symbols.asset_id("X", at, "") for at in (DAY - 1, DAY, None)] == ["ONE", "TWO", "TWO"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "reads only `format = 1`"),
        ("format = ", "Invalid value"),
        (register().replace("TWO", "ONE"), "ONE is registered twice"),
        (register().replace("TWO", "two"), r"asset\[1\].id"),
        (register("colour = 1"), "unknown field `colour`"),
        (register('parent = "SIX"'), "parent SIX is not registered"),
        (register('parent = "TWO"', 'parent = "ONE"'), "its own ancestor"),
        (register('symbols = [{ symbol = "TWO" }]'), "another asset's id"),
        (
            register(
                'symbols = [{ symbol = "X", venue = "v", until = 2020-01-02 }]',
                'symbols = [{ symbol = "X", venue = "v", since = 2020-01-01 }]',
            ),
            "both hold X on v",
        ),
        (register(*['symbols = [{ symbol = "X" }]'] * 2), "both hold X in general use"),
        (
            register('tags = [{ tag = "ico", since = 2020-01-01, until = 2020-01-01 }]'),
            "`since` must be before `until`",
        ),
        (
            register(f"emission = {{ eras = [{{ height = 1, reward = 1 }}], {PROJECTION} }}"),
            "start at height 0",
        ),
        (
            register(f"emission = {{ eras = [{{ height = 0, reward = -1 }}], {PROJECTION} }}"),
            "zero or more",
        ),
    ],
)
def test_a_bad_register_is_refused(text, message):
    with pytest.raises(InputError, match=rf"^mine\.toml: .*{message}"):
        parse_register(text, "mine.toml")
