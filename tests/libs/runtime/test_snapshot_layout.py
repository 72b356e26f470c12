"""A snapshot holds the steps' own structs, and one with other fields would load, wrongly.

A field can be added at a struct's end, if its default is right for a snapshot that lacks it. For
any other change, raise the format, migrate the old one, and add the new layout's file.
"""

from pathlib import Path

from msgspec import inspect

from tests.support.worlds import FORMULAS, Dice
from truemark.engine.pipeline import Pipeline
from truemark.runtime.snapshots import FORMAT
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.stage import Surveillance


def layout():
    dice, pipeline = Dice(FORMULAS[0]), Pipeline()
    for position, entry in enumerate(dice.world(FORMULAS[0]).entries(dice.cuts(1)), 1):
        pipeline.read(position, entry)
    stages = [*vars(pipeline).values(), Surveillance(Thresholds())]
    kinds = {type(state) for stage in stages for state in stage._states.values()}
    waiting, found = list(inspect.multi_type_info(kinds)), {}
    while waiting:
        if isinstance(each := waiting.pop(), inspect.StructType):
            if each.cls not in found:
                found[each.cls] = each.fields
                waiting += (field.type for field in each.fields)
        else:
            waiting += getattr(each, "types", ()) + getattr(each, "item_types", ())
            waiting += filter(
                None, (getattr(each, name, None) for name in ("item_type", "value_type"))
            )
    return [(kind.__name__, fields) for kind, fields in found.items()]


def test_the_state_has_the_fields_of_its_format():
    stored = Path(__file__).with_name(f"snapshot_format_{FORMAT}.txt")
    today = layout()
    for line in stored.read_text().splitlines():
        name, *old = line.replace(":", "").split()
        assert any(
            [field.encode_name for field in fields[: len(old)]] == old
            and not any(field.required for field in fields[len(old) :])
            for kind, fields in today
            if kind == name
        ), line
