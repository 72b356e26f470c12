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
from truemark.backtesting.report.baskets import Costs
from truemark.backtesting.report.performance import Overview
from truemark.backtesting.report.tables import Book
from truemark.backtesting.run import Run
from truemark.engine.decimals import exact
from truemark.engine.results import Level, Status
from truemark.pages.axes import TimeAxis
from truemark.pages.formatting import TimeFormat, counted
from truemark.rulebooks.summary import summary


@exact
def render_report(run: Run) -> str:
    """The report as HTML. It depends on the run alone, so the same run gives the same bytes."""
    clock = TimeFormat(run.rulebook.schedule.timezone)
    overview = Overview(run.rulebook, run.levels, clock)
    closes = overview.closes
    x = TimeAxis(run.levels[0].time, run.levels[-1].time, clock) if run.levels else None
    gaps = quality.find_gaps(run.levels)
    statuses = Counter(each.status for each in run.levels)
    sections = _fixing_sections if run.rulebook.is_fixing else _basket_sections
    page = _template().render(
        run=run,
        clock=clock,
        closes=closes,
        x=x,
        overview=overview,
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
        **sections(run, closes, clock, x),
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace").decode()


def _fixing_sections(
    run: Run, closes: Sequence[Level], clock: TimeFormat, x: TimeAxis | None
) -> dict[str, object]:
    return {
        "share_chart": x and shares.share_chart("Venues' shares", x, closes, shares.venue_weights),
        "days": fixings.days(run.rulebook, closes, clock),
        "fixings": Book(fixings.fixing_pages(run.rulebook, closes, clock)),
    }


def _basket_sections(
    run: Run, closes: Sequence[Level], clock: TimeFormat, x: TimeAxis | None
) -> dict[str, object]:
    return {
        "share_chart": x and shares.share_chart("Weights", x, closes, shares.asset_values),
        "costs": Costs(run.compositions, closes, clock),
        "changes": baskets.changes(run.compositions, clock),
        "compositions": Book(baskets.composition_pages(run.compositions, clock)),
        "reviews": Book(baskets.review_pages(run.reviews, clock)),
    }


@cache
def _template() -> Template:
    pages = Environment(
        loader=PackageLoader("truemark.backtesting.report"),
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
    return pages.get_template("report.html")


def _static(shared: str, own: str) -> Markup:
    files = (
        resources.files("truemark.pages") / "static" / shared,
        resources.files("truemark.backtesting.report") / "static" / own,
    )
    return Markup("".join(file.read_text(encoding="utf-8") for file in files))


def _hash(text: str) -> str:
    return f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"
