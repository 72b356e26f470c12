import io
from decimal import Decimal

import pytest

from truemark.outputs import replacing, write_rows


def test_an_interrupted_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text("old")

    def write():
        with replacing(path) as file:
            file.write("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_text_never_runs_as_a_formula_and_numbers_stay_numbers():
    file = io.StringIO()
    write_rows(file, list("abcd"), [["=A1", Decimal("-1E-9"), Decimal("1E+3"), None]])
    assert file.getvalue() == "a,b,c,d\n'=A1,-0.000000001,1000,\n"
