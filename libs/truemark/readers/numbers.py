"""Numbers as people write them, to plain decimals with no trailing zeros. Never via a float."""

from decimal import Decimal

import polars as pl

from truemark.engine.decimals import MAX_INPUT_DIGITS, plain
from truemark.readers.options import DecimalMark
from truemark.readers.table import LINE, Table, quoted

_PLAIN = rf"^(0|[1-9][0-9]{{0,{MAX_INPUT_DIGITS - 1}}})(\.[0-9]{{1,{MAX_INPUT_DIGITS}}})?$"
# 1,234 and 1.234 are each a number under both marks.
_EITHER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_FULL_WIDTH = {chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-"}
_CHARACTERS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def parse_numbers(table: Table, *columns: str, dollars: tuple[str, ...] = ()) -> None:
    """Give all of a table's number columns at once: one may show another's decimal mark.

    `dollars` are the columns known to be in USD, where a $ sign changes nothing.
    """
    if not columns:
        return
    written = [column for column in columns if column not in table.numeric]
    point_is_usual = table.separator == "," and table.options.decimal_mark != "comma"
    is_plain = pl.all_horizontal(pl.col(columns).str.contains(_PLAIN).all())
    if (written and not point_is_usual) or not table.cells.select(is_plain).item():
        if written:
            _tidy(table, written, dollars)
            _use_point(table, written, _decimal_mark(table, written))
        for column in columns:
            _expand(table, column)
    table.put(**{column: _without_trailing_zeros(pl.col(column)) for column in columns})


def not_positive(column: str) -> pl.Expr:
    """For a column that has been parsed."""
    return (pl.col(column) == "0") | pl.col(column).str.starts_with("-")


def _without_trailing_zeros(number: pl.Expr) -> pl.Expr:
    trimmed = number.str.strip_chars_end("0").str.strip_suffix(".")
    return pl.when(number.str.contains(".", literal=True)).then(trimmed).otherwise(number)


def _tidy(table: Table, columns: list[str], dollars: tuple[str, ...]) -> None:
    """Undo cell formats: full-width digits, $1.5, and the accountant's (1.5) and 1.5-."""
    for column in columns:
        text = pl.col(column).str.replace_many(_FULL_WIDTH)
        if column in dollars:
            text = text.str.replace(r"^\$ ?([0-9])", "$1")
        negative = text.str.replace(r"^\(([0-9][^()]*)\)$|^([0-9][0-9., ]*)-$", "-${1}${2}")
        table.put(**{column: negative})


def _pattern(mark: DecimalMark, *, grouped: bool = True) -> str:
    point, thousands = _CHARACTERS[mark]
    groups = rf"|[1-9][0-9]{{0,2}}([{thousands}{_SPACERS}][0-9]{{3}})+" if grouped else ""
    digits = rf"(([0-9]+{groups})([{point}][0-9]*)?|[{point}][0-9]+)"
    return rf"^[+\-\u2212]?{digits}([eE][+-]?[0-9]{{1,4}})?$"


def _decimal_mark(table: Table, columns: list[str]) -> DecimalMark:
    """The mark that the file's own numbers prove, or else the one that the user names."""
    value = pl.col("value")
    marked = (
        table.cells.unpivot(columns, index=LINE, variable_name="column")
        .filter(value.str.contains("[.,]"))
        .with_columns(**{mark: value.str.contains(_pattern(mark)) for mark in _CHARACTERS})
    )
    proofs = marked.filter(pl.col("point") != pl.col("comma"))
    proven = [mark for mark in _CHARACTERS if proofs[mark].any()]
    if len(proven) > 1:
        rarer, usual = sorted(proven, key=lambda mark: proofs[mark].sum())
        odd, other = (proofs.filter(mark).row(0, named=True) for mark in (rarer, usual))
        table.reject_value(
            odd["column"],
            odd["value"],
            f"has a decimal {rarer}, but {quoted(other['value'])} in {table.unit} {other[LINE]} "
            f"has a decimal {usual}; use one decimal mark throughout",
        )
    mark = proven[0] if proven else table.options.decimal_mark or "point"
    if mark == table.options.decimal_mark:
        return mark
    for character in ",.":
        has_it = value.str.contains(character, literal=True)
        usual_point = (character, mark, table.separator) == (".", "point", ",")
        doubtful = marked.filter(has_it, value.str.contains(_EITHER))
        # Only a number that uses the same character beyond doubt shows what it means here.
        if doubtful.height and not usual_point and proofs.filter(has_it).is_empty():
            text = doubtful["value"][0]
            table.reject_value(
                doubtful["column"][0],
                text,
                f"may mean {text.replace(character, '')} or {text.replace(',', '.')}; say which "
                "is the file's decimal mark with --decimal-mark point or --decimal-mark comma",
            )
    return mark


def _use_point(table: Table, columns: list[str], mark: DecimalMark) -> None:
    point, thousands = _CHARACTERS[mark]
    grouping = f"[{thousands}{_SPACERS}]"
    for column in columns:
        _check(table, column, _pattern(mark))
        if table.cells[column].str.contains(grouping).any():
            table.note(f"read numbers with thousands separators and a decimal {mark}")
        elif mark == "comma":
            table.note("read numbers with a decimal comma")
        ungrouped = pl.col(column).str.replace_all(grouping, "")
        table.put(**{column: ungrouped.str.replace(point, ".", literal=True)})


def _check(table: Table, column: str, pattern: str) -> None:
    table.reject(
        column,
        ~pl.col(column).str.contains(pattern),
        "is not a number; write digits alone, as in 1234.5, and leave an unknown value blank",
    )


def _expand(table: Table, column: str) -> None:
    """Signs, exponents and leading zeros are rare enough to take one at a time."""
    _check(table, column, _pattern("point", grouped=False))
    texts = table.cells[column]
    expanded = {}
    for text in texts.filter(~texts.str.contains(_PLAIN)).unique(maintain_order=True):
        number = Decimal(text.replace("\u2212", "-"))
        whole, _, fraction = plain(number.copy_abs()).partition(".")
        fraction = fraction.rstrip("0")
        if max(len(whole), len(fraction)) > MAX_INPUT_DIGITS:
            table.reject_value(
                column,
                text,
                f"has over {MAX_INPUT_DIGITS} digits before or after the point; round it",
            )
        expanded[text] = f"{'-' if number < 0 else ''}{whole}.{fraction}".removesuffix(".")
    if expanded:
        table.put(**{column: texts.replace(expanded)})
