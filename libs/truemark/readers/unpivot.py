"""From a column for each name to a row for each value."""

from collections.abc import Mapping

import polars as pl


def melted(frame: pl.DataFrame, columns: Mapping[str, str], name: str, value: str) -> pl.DataFrame:
    """`columns` gives each one's name. Nulls are left out, and a row's values stay together."""
    height, width = frame.height, len(columns)
    values = pl.concat([frame[column] for column in columns], rechunk=True)
    cells = pl.int_range(height * width, dtype=pl.UInt32, eager=True)
    places = cells % width * height + cells // width
    places = places.filter(values.is_not_null().gather(places))
    names = pl.Series(name, columns.values()).gather(places // height)
    others = frame.drop(*columns).rechunk()
    return others[places % height].with_columns(names, values.gather(places).alias(value))
