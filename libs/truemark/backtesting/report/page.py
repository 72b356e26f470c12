"""Putting the report's parts into one page."""

from base64 import b64encode
from collections import Counter
from dataclasses import replace
from hashlib import sha256
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from truemark.backtesting.report import baskets, fixings, quality
from truemark.backtesting.report.performance import Overview
from truemark.backtesting.report.share_charts import MOST_CLOSES, share_chart
from truemark.backtesting.report.tables import Book
from truemark.backtesting.run import Run
from truemark.engine.decimals import exact
from truemark.engine.results import Status
from truemark.pages.axes import TimeAxis
from truemark.pages.formatting import TimeFormat, counted
from truemark.rulebooks.summary import summary

_TEMPLATES = Environment(
    loader=PackageLoader("truemark.backtesting.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
_TEMPLATES.globals |= {"counted": counted, "most_closes": MOST_CLOSES}


@exact
def render_report(run: Run) -> str:
    """The report as HTML. It depends on the run alone, so the same run gives the same bytes."""
    clock = TimeFormat(run.rulebook.schedule.timezone)
    overview = Overview(run.rulebook, run.levels, clock)
    closes = overview.closes
    x = TimeAxis(run.levels[0].time, run.levels[-1].time, clock) if run.levels else None
    gaps = quality.find_gaps(run.levels)
    statuses = Counter(each.status for each in run.levels)
    sections: dict[str, object]
    if run.rulebook.is_fixing:
        sections = {
            "share_chart": x and share_chart("Venues' shares", x, closes, fixings.venue_weights),
            "days": fixings.days(run.rulebook, closes, clock),
            "fixings": Book(fixings.fixing_pages(run.rulebook, closes, clock)),
        }
    else:
        sections = {
            "share_chart": x and share_chart("Weights", x, closes, baskets.asset_values),
            "costs": baskets.Costs(run.compositions, closes, clock),
            "changes": baskets.changes(run.compositions, clock),
            "compositions": Book(baskets.composition_pages(run.compositions, clock)),
            "reviews": Book(baskets.review_pages(run.reviews, clock)),
        }
    style, script = _static("base.css", "report.css"), _static("charts.js", "report.js")
    page = _TEMPLATES.get_template("report.html").render(
        style=style,
        script=script,
        policy=f"default-src 'none'; style-src '{_hash(style)}'; script-src '{_hash(script)}'",
        run=run,
        clock=clock,
        closes=closes,
        x=x,
        overview=overview,
        statuses={status.value: statuses[status] for status in Status if statuses[status]},
        not_ok=len(run.levels) - statuses[Status.OK],
        gaps=[(gap[0].time, gap[-1].time) for gap in gaps],
        gap_table=quality.gap_table(gaps, clock),
        stale_assets=quality.stale_assets(closes, clock),
        untested=quality.untested(run, clock),
        flags=quality.flags(run, clock),
        notices=quality.notices(run.notices, clock),
        # The notices have their own table.
        notes=replace(run, notices=[]).notes(),
        files=quality.files(run.files, clock),
        rules=summary(run.rulebook),
        **sections,
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace").decode()


def _static(shared: str, own: str) -> Markup:
    files = (
        resources.files("truemark.pages") / "static" / shared,
        resources.files("truemark.backtesting.report") / "static" / own,
    )
    return Markup("".join(file.read_text(encoding="utf-8") for file in files))


def _hash(text: str) -> str:
    return f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"
