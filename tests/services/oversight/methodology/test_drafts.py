"""What a run fixed or overrode is carried into the next version, unless the file changes it."""

from datetime import date

import pytest

from tests.support.logs import at
from truemark.cli.oversight.methodology import _from_file
from truemark.engine.plan import Plan
from truemark.engine.rulebook import from_json
from truemark.errors import InputError
from truemark.rulebooks import Overrides, amended, load_rulebook
from truemark.rulebooks.loader import _BUILTIN
from truemark_oversight.methodology import drafts
from truemark_oversight.methodology.change import differences

EXTENDS = 'extends = "HODL5"\n'
RUN = {"start": date(2021, 3, 1), "end": date(2021, 12, 31), "waive": ("coins_traded",)}
ON_VENDOR = amended(load_rulebook("HODL5"), Overrides(prices="vendor", **RUN))
ON_KRAKEN = amended(load_rulebook("HODL5"), Overrides(venues=("kraken",), **RUN))
COPY = (_BUILTIN / "HODL5.toml").read_text()
CAP = ["weighting.cap", "0.5", "0.35"]


@pytest.fixture
def changed(tmp_path):
    def draft(current, text):
        (tmp_path / "next.toml").write_text(text)
        request = _from_file(str(tmp_path / "next.toml"), None)
        written = from_json(request.change.rulebook)
        drafted = drafts.next_version(
            current, written, request.stated_keys, extends=request.extends
        )
        assert drafted.version == 2
        return differences(current, drafted)

    return draft


@pytest.mark.parametrize("current", [ON_VENDOR, ON_KRAKEN], ids=["vendor", "kraken"])
@pytest.mark.parametrize(
    "text",
    [EXTENDS + "weighting.cap = 0.35", COPY.replace("cap = 0.5\n", "cap = 0.35\n")],
    ids=["extends", "copy"],
)
def test_only_what_the_file_changes_differs(changed, current, text):
    assert changed(current, text) == [CAP]


@pytest.mark.parametrize(
    ("current", "line", "expected"),
    [
        (ON_KRAKEN, 'price.venues = "all"', [["price.venues", '["kraken"]', "all"]]),
        (ON_KRAKEN, "end = 2022-06-30", [["end", "2021-12-31", "2022-06-30"]]),
        (ON_KRAKEN, "eligibility.waive = []", [["eligibility.waive", '["coins_traded"]', "[]"]]),
        (ON_VENDOR, 'price.stale_after = "2d"', [["price.stale_after", "26h", "2d"]]),
        (ON_VENDOR, "level.base_date = 2020-01-01\nversion = 9\nweighting.cap = 0.50", []),
    ],
)
def test_a_file_can_change_an_option_but_not_what_the_launch_fixed(
    changed, current, line, expected
):
    assert changed(current, EXTENDS + line) == expected


def test_leaving_vendor_prices_takes_naming_the_method(changed):
    with pytest.raises(InputError, match="whose prices are by vendor"):
        changed(ON_VENDOR, EXTENDS + 'price.venues = ["kraken"]')
    found = changed(ON_VENDOR, EXTENDS + 'price.method = "last-trade-average"')
    assert ["price.method", "vendor", "last-trade-average"] in found


def test_a_new_index_never_starts_in_the_past():
    now, later = at("2021-02-01 12:00"), at("2021-04-01 00:00")
    assert Plan(drafts.first_version(load_rulebook("HODL5"), None, now)).start == now
    assert drafts.first_version(ON_VENDOR, None, now) == ON_VENDOR
    assert Plan(drafts.first_version(ON_VENDOR, later, now)).start == later


@pytest.mark.parametrize(
    ("day", "problem"), [("2022-01-01", "on 2021-12-31 already"), ("soon", "is not a date")]
)
def test_an_end_must_be_a_date_that_comes_sooner(day, problem):
    with pytest.raises(InputError, match=problem):
        drafts.final_version(ON_VENDOR, day)
