"""What a dataset covers, series by series, and where it has holes."""

from dataclasses import dataclass

import polars as pl

from truemark.engine.inputs import FxSource
from truemark.engine.instants import DAY, HOUR
from truemark.readers.dataset import Dataset, FileKind
from truemark.readers.numbers import not_positive

# Trades and quotes keep no schedule, so only a long silence is a gap.
SILENCE = HOUR
# The ECB's longest pause is Thursday to Tuesday, at Easter.
_ECB_PAUSE = 5 * DAY
# A series may change from daily to hourly, so each step is held against those around it.
_NEIGHBOURS = 15

_STEP = pl.col("time").diff()


@dataclass(frozen=True)
class SeriesSurvey:
    """The extent and the gaps of one market, one asset or one currency pair."""

    name: str
    rows: int
    span: tuple[int, int]
    # The times on either side of each gap, in order.
    gaps: list[tuple[int, int]]
    # What else there is to say: an asset's fields, or counts of doubtful rows.
    remarks: list[str]


def survey(dataset: Dataset) -> dict[FileKind, list[SeriesSurvey]]:
    """The kinds that have rows, each with its series in order of name."""
    # The frame is sorted, so identical rows are neighbours.
    identical = pl.all_horizontal(pl.all() == pl.all().shift())
    unusable = not_positive("price") | not_positive("size")
    found = {
        FileKind.TRADES: _markets(
            dataset.trades, {"identical": identical, "not positive": unusable}
        ),
        FileKind.QUOTES: _markets(dataset.quotes, {"crossed": _sortable("bid") > _sortable("ask")}),
        FileKind.MARKET: _market(dataset.observations()),
        FileKind.FX: _fx(dataset.fx),
    }
    return {kind: sorted(series, key=lambda s: s.name) for kind, series in found.items() if series}


def _markets(frame: pl.DataFrame, doubts: dict[str, pl.Expr]) -> list[SeriesSurvey]:
    series = []
    for (venue, base, quote), rows in frame.group_by("venue", "base", "quote"):
        counts = rows.select(**doubts).sum().row(0, named=True)
        remarks = [f"{count:,} {doubt}" for doubt, count in counts.items() if count]
        gaps = _gaps(rows, _STEP > SILENCE)
        series.append(_series(f"{venue} {base}/{quote}", rows["time"], gaps, remarks))
    return series


def _market(market: pl.DataFrame) -> list[SeriesSurvey]:
    series = []
    for (asset,), rows in market.group_by("asset"):
        fields = {field: of_field for (field,), of_field in rows.group_by("field")}
        gaps = {gap for of_field in fields.values() for gap in _gaps(of_field, _is_long_step())}
        series.append(_series(asset, rows["time"].unique().sort(), sorted(gaps), sorted(fields)))
    return series


def _fx(fx: pl.DataFrame) -> list[SeriesSurvey]:
    series = []
    for (base, quote, source), rows in fx.group_by("base", "quote", "source"):
        gaps = _gaps(rows, _STEP > _ECB_PAUSE if source == FxSource.ECB else _is_long_step())
        series.append(_series(f"{base}/{quote} {source}", rows["time"], gaps, []))
    return series


def _is_long_step() -> pl.Expr:
    usual = _STEP.rolling_quantile(0.5, "lower", _NEIGHBOURS, min_samples=1, center=True)
    return _STEP.gt(usual * 1.5)


def _gaps(rows: pl.DataFrame, ends_gap: pl.Expr) -> list[tuple[int, int]]:
    sides = rows.select(pl.col("time").shift().alias("before"), "time")
    return [(before, after) for before, after in sides.filter(ends_gap).iter_rows()]


def _series(
    name: str, times: pl.Series, gaps: list[tuple[int, int]], remarks: list[str]
) -> SeriesSurvey:
    return SeriesSurvey(name, len(times), (times[0], times[-1]), gaps, remarks)


def _sortable(column: str) -> pl.Expr:
    """A positive decimal as text that compares as the number does, with no rounding."""
    whole = pl.col(column).str.split_exact(".", 1).struct[0]
    return whole.str.len_bytes().cast(pl.String).str.zfill(2) + pl.col(column)
