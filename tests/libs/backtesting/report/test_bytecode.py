"""Compiled templates are kept where that is allowed, and never outlive what made them."""

import sys

import pytest
from jinja2 import DictLoader, Environment

from truemark.backtesting.report import bytecode


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "page.py").write_text("")
    monkeypatch.setattr(bytecode, "_HERE", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    return tmp_path


def filled(text="{{ name }}", **options):
    cache = bytecode.TemplateCache()
    pages = Environment(loader=DictLoader({"page": text}), bytecode_cache=cache, **options)
    return pages.get_template("page").render(name="<")


def test_a_changed_template_or_setting_is_compiled_again(home):
    (home / "__pycache__").mkdir()
    assert filled() == "<"
    # The kept one is used, as long as the module with the settings is the same.
    assert filled(autoescape=True) == "<"
    (home / "page.py").write_text("autoescape=True")
    assert filled(autoescape=True) == "&lt;"
    assert filled("a{{ name }}", autoescape=True) == "a&lt;"


@pytest.mark.parametrize("size", [0, 17, 30, 200])
def test_a_damaged_file_is_passed_over(home, size):
    (home / "__pycache__").mkdir()
    filled()
    (kept,) = (home / "__pycache__").iterdir()
    kept.write_bytes(kept.read_bytes()[:size])
    assert filled() == "<"


def test_nothing_is_kept_where_python_keeps_nothing(home, monkeypatch):
    assert filled() == "<"
    (home / "__pycache__").mkdir()
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert filled() == "<"
    assert not list((home / "__pycache__").iterdir())
