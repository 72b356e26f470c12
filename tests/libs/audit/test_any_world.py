"""Whatever the rules, the data and the directives, evidence verifies and the audit passes."""

from itertools import product

import pytest

from tests.libs.audit.books import Books
from tests.support.worlds import FORMULAS, METHODS, Dice
from truemark.audit.verification import verify


def check_world(folder, formula, method, seed):
    dice = Dice(f"{formula} {method} {seed}")
    entries = dice.world(formula, method).entries(dice.cuts(4), ticks=True)
    books = Books(folder, entries, segment=200)
    valued = [level for level in books.levels if level.level is not None]
    kinds = {(level.status, level.is_close, level.rulebook_version): level for level in valued}
    for level in kinds.values():
        assert verify(books.evidence("T", level.time)).level == level
    assert books.audit().counts["levels"] == len(books.levels)


@pytest.mark.parametrize(("formula", "method"), list(product(FORMULAS, METHODS)))
def test_each_kind_of_level_verifies(tmp_path, formula, method):
    check_world(tmp_path, formula, method, seed=0)
