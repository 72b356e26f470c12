"""Putting the report's parts into one page."""

from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from hashlib import sha256
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from truemark.backtesting.report import baskets, fixings, quality, shares
from truemark.backtesting.report.bytecode import TemplateCache
from truemark.backtesting.report.costs import Costs
from truemark.backtesting.report.overview import Overview
from truemark.backtesting.report.tables import Book
from truemark.backtesting.run import Run, news
from truemark.engine.decimals import exact
from truemark.engine.results import Level, Status
from truemark.pages.axes import TimeAxis
from truemark.pages.formatting import TimeFormat, counted
from truemark.rulebooks.summary import summary


class Report:
    def __init__(self, run: Run) -> None:
        self._run, self._template = run, _template()
        self._clock = clock = TimeFormat(run.rulebook.schedule.timezone)
        self._overview = Overview(run.rulebook, clock)
        self._costs = Costs(clock)
        self._compositions, self._reviews = Book(), Book()
        self._review_pages = baskets.ReviewPages(clock)
        self._new_levels, self._new_reviews = news(run.levels), news(run.reviews)
        self._new_compositions = news(run.compositions)

    @exact
    def catch_up(self) -> None:
        """Take in what the run has gained. How often that is done never shows in the page."""
        levels, compositions = self._new_levels(), self._new_compositions()
        self._overview.add(levels)
        self._costs.add(compositions, [each for each in levels if each.is_close])
        self._compositions.add(baskets.composition_pages(compositions, self._clock))
        self._reviews.add(map(self._review_pages, self._new_reviews()))

    @exact
    def page(self) -> str:
        self.catch_up()
        run, clock, closes = self._run, self._clock, self._overview.closes
        x = TimeAxis(run.levels[0].time, run.levels[-1].time, clock) if run.levels else None
        gaps = quality.find_gaps(run.levels)
        statuses = Counter(each.status for each in run.levels)
        page = self._template.render(
            run=run,
            clock=clock,
            closes=closes,
            x=x,
            overview=self._overview,
            statuses={status.value: statuses[status] for status in Status if statuses[status]},
            not_ok=len(run.levels) - statuses[Status.OK],
            gaps=[(gap.first, gap.last) for gap in gaps],
            gap_table=quality.gap_table(gaps, clock),
            stale_assets=quality.stale_assets(closes, clock),
            untested=quality.untested(run, clock),
            flags=quality.flags(run, clock),
            notices=quality.notices(run.notices, clock),
            # The notices have their own table.
            notes=replace(run, notices=[]).notes(),
            files=quality.files(run.files, clock),
            rules=summary(run.rulebook),
            **(self._fixing if run.rulebook.is_fixing else self._basket)(closes, x),
        )
        # A file's name need not be valid Unicode.
        return page.encode(errors="replace").decode()

    def _fixing(self, closes: Sequence[Level], x: TimeAxis | None) -> dict[str, object]:
        rulebook, book = self._run.rulebook, Book()
        book.add(fixings.fixing_pages(rulebook, closes, self._clock))
        chart = x and shares.share_chart("Venues' shares", x, closes, shares.venue_weights)
        days = fixings.days(rulebook, closes, self._clock)
        return {"share_chart": chart, "days": days, "fixings": book}

    def _basket(self, closes: Sequence[Level], x: TimeAxis | None) -> dict[str, object]:
        return {
            "share_chart": x and shares.share_chart("Weights", x, closes, shares.asset_values),
            "costs": self._costs,
            "changes": baskets.changes(self._run.compositions, self._clock),
            "compositions": self._compositions,
            "reviews": self._reviews,
        }


@cache
def _template() -> Template:
    pages = Environment(
        loader=PackageLoader("truemark.backtesting.report"),
        bytecode_cache=TemplateCache(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    style, script = _static("base.css", "report.css"), _static("charts.js", "report.js")
    pages.globals |= {
        "style": style,
        "script": script,
        "policy": f"default-src 'none'; style-src '{_hash(style)}'; script-src '{_hash(script)}'",
        "counted": counted,
        "most_closes": shares.MOST_CLOSES,
    }
    # Loaded now, and not at its first use, which is when the run has ended.
    pages.get_template("parts.html")
    return pages.get_template("report.html")


def _static(shared: str, own: str) -> Markup:
    files = (
        resources.files("truemark.pages") / "static" / shared,
        resources.files("truemark.backtesting.report") / "static" / own,
    )
    return Markup("".join(file.read_text(encoding="utf-8") for file in files))


def _hash(text: str) -> str:
    return f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"
