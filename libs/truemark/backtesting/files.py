"""A backtest's output folder."""

from io import StringIO
from pathlib import Path

from truemark import outputs
from truemark.backtesting.report.page import Report
from truemark.backtesting.run import Run, news


class OutputFolder:
    """Its files' text can be made while the run grows, so that little is left for the end."""

    def __init__(self, run: Run) -> None:
        self._report = Report(run)
        self._new_levels, self._new_compositions = news(run.levels), news(run.compositions)
        self._levels, self._constituents = StringIO(), StringIO()
        outputs.write_rows(self._levels, outputs.LEVEL_COLUMNS, [])
        outputs.write_rows(self._constituents, outputs.CONSTITUENT_COLUMNS, [])

    def catch_up(self) -> None:
        outputs.append_rows(self._levels, map(outputs.level_row, self._new_levels()))
        outputs.append_rows(self._constituents, outputs.constituent_rows(self._new_compositions()))
        self._report.catch_up()

    def write(self, path: Path) -> None:
        self.catch_up()
        for name, text in (
            ("levels.csv", self._levels.getvalue),
            ("constituents.csv", self._constituents.getvalue),
            ("report.html", self._report.page),
        ):
            with outputs.replacing(path / name) as file:
                file.write(text())
