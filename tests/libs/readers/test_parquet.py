import io
from decimal import Decimal

import polars as pl
import pytest

from tests.libs.readers.samples import TRADE_ROWS, TRADES, said
from truemark.readers import limits

TEXT = pl.read_csv(TRADES.encode(), infer_schema=False)
TIME = pl.col("time").str.to_datetime(time_zone="UTC")


def parquet(frame):
    file = io.BytesIO()
    frame.write_parquet(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "retyped",
    [
        pl.all(),
        TIME,
        TIME.dt.convert_time_zone("Asia/Tokyo"),
        TIME.dt.replace_time_zone(None),
        TIME.dt.epoch("ms"),
        pl.col("price", "size").cast(pl.Decimal(38, 18)),
        pl.col("price", "size").cast(pl.Float64),
        pl.col("venue").cast(pl.Categorical),
        pl.col("id").cast(pl.Int64),
    ],
    ids=["text", "utc", "zoned", "naive", "epoch", "decimal", "float", "category", "integer"],
)
def test_every_column_type_gives_the_same_rows(read, retyped):
    assert read(parquet(TEXT.with_columns(retyped)), "t.parquet").trades.rows() == TRADE_ROWS


def test_floats_are_read_at_their_shortest_and_noted(read):
    dataset = read(parquet(TEXT.with_columns(price=0.1)))
    assert dataset.trades["price"].to_list() == ["0.1", "0.1"]
    assert "binary floats in price" in said(dataset)


def test_a_stored_number_has_no_decimal_mark_to_settle(read):
    dataset = read(parquet(TEXT.with_columns(price=Decimal("1.234"))), decimal_mark="comma")
    assert dataset.trades["price"].to_list() == ["1.234", "1.234"]


def test_bad_files_are_refused(error_of, monkeypatch):
    assert "row 1, column price: 'NaN'" in error_of(parquet(TEXT.with_columns(price=float("nan"))))
    assert "the column price holds List" in error_of(parquet(TEXT.with_columns(price=[1])))
    assert "lacks the column size" in error_of(parquet(TEXT.drop("size")))
    assert "cannot be read as Parquet" in error_of(parquet(TEXT)[:-20])
    monkeypatch.setattr(limits, "PARQUET_ROWS", 1)
    assert "over the limit of 1 rows" in error_of(parquet(TEXT))
