"""Rules for the source that neither ruff nor import-linter can hold."""

import ast
import re
from collections import defaultdict

import pytest

from tests.support.shared import ROOT
from truemark.engine.directives import Event
from truemark.engine.price_methods import PRICE_METHODS
from truemark.engine.price_methods.base import Feed, VenueMethod
from truemark.engine.price_methods.vendor import Vendor
from truemark.engine.rebalance_rules import REBALANCE_RULES
from truemark.engine.section import by_name
from truemark.engine.weightings import WEIGHTINGS
from truemark.v1 import inputs_pb2

LIBRARY = ROOT / "libs" / "truemark"
SOURCE = {
    path: path.read_text()
    for folder in (LIBRARY, ROOT / "services")
    for path in folder.rglob("*.py")
    if path.parent != LIBRARY / "v1"
}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, text in SOURCE.items():
        # The client's values are public, and carry the names of the results that they stand for.
        if path != LIBRARY / "client" / "values.py":
            for node in ast.parse(text).body:
                if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                    homes[node.name].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.mark.parametrize("table", [PRICE_METHODS, WEIGHTINGS, REBALANCE_RULES])
def test_only_its_own_table_imports_a_kind_of_part(table):
    for kind in table.values():
        imported = re.compile(rf"from {kind.__module__} import [^\n]*\b{kind.__name__}\b")
        importers = {path.name for path, text in SOURCE.items() if imported.search(text)}
        # `truemark prices` has a fast path for one method.
        assert importers - {"price_series.py", "vwap_median.py"} == {"__init__.py"}


def test_a_method_that_leaves_out_a_declaration_is_refused():
    class Unfinished(VenueMethod, frozen=True, kw_only=True, tag="unfinished"):
        feed = Feed.TRADES

    with pytest.raises(TypeError, match="Unfinished has to declare compose, every, look_back, sam"):
        by_name(Vendor | Unfinished)


def test_the_protos_have_the_same_events():
    names = {name.removeprefix("EVENT_").lower() for name, _ in inputs_pb2.Event.items()}
    assert names - {"unspecified"} == set(Event)
