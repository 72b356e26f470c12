"""The columns of a frame of market data that hold values."""

import polars as pl

from truemark.engine.inputs import Field


def fields_of(market: pl.DataFrame) -> list[str]:
    return sorted(field.value for field in Field if field.value in market.columns)
