"""A confirmation in the words that the terminal and the page share, and as that printable page."""

from dataclasses import dataclass
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from truemark.engine.decimals import exact
from truemark.engine.delivery import MONEY_PLACES, POSITION_PLACES, Confirmation, Settlement
from truemark.engine.instants import rfc3339
from truemark.engine.results import Status
from truemark.pages.formatting import fixed, percent, significant

DISCLAIMER = (
    "This is a calculation only: Truemark does not buy, hold or deliver any asset, and pays no "
    "cash. Any fee of the index is already in its level; transaction costs are not. These are "
    "not the official values of any other administrator."
)


@dataclass(frozen=True)
class Wording:
    """A confirmation as text, ready to be laid out."""

    title: str
    cautions: list[str]
    terms: dict[str, str]
    header: list[str]
    rows: list[list[str]]
    totals: list[list[str]]


@exact
def wording_of(confirmation: Confirmation, *, is_published: bool) -> Wording:
    currency, is_cash = confirmation.currency, confirmation.settlement is Settlement.CASH
    value = fixed(confirmation.value, MONEY_PLACES)
    rounding = ["Rounding", "", "", fixed(confirmation.rounding, MONEY_PLACES), ""]
    return Wording(
        title="Cash settlement" if is_cash else "Buy-and-deliver confirmation",
        cautions=_cautions(confirmation, is_published),
        terms={
            "Tokens": f"{confirmation.tokens:,f}",
            f"Level, {currency}": f"{confirmation.level:,f}",
            f"{'Cash amount' if is_cash else 'Value'}, {currency}": value,
        },
        header=["Asset", "Weight", f"Price, {currency}", f"Value, {currency}", "Position"],
        rows=[
            [
                f"{each.asset} (stale price)" if each.stale else each.asset,
                percent(each.weight),
                significant(each.price, 10),
                fixed(each.value, MONEY_PLACES),
                fixed(each.coins, POSITION_PLACES),
            ]
            for each in confirmation.positions
        ],
        totals=[
            *([rounding] if confirmation.rounding else []),
            ["Total", "100.00%", "", value, ""],
        ],
    )


def timing(confirmation: Confirmation) -> str:
    return f"Ordered {rfc3339(confirmation.ordered)}, at the level of {rfc3339(confirmation.time)}"


def _cautions(confirmation: Confirmation, is_published: bool) -> list[str]:
    cautions = []
    if confirmation.simulated:
        cautions.append("SIMULATED data: these are no market's prices.")
    if not is_published:
        cautions.append("Computed from files: this is not a published level.")
    if confirmation.status is not Status.OK:
        why = confirmation.note.removeprefix(f"{confirmation.status}: ")
        cautions.append(f"The level is {confirmation.status}{f': {why}' if why else ''}.")
    if confirmation.revision:
        cautions.append(f"The level was corrected. This is revision {confirmation.revision}.")
    return cautions


def render_page(confirmation: Confirmation, *, is_published: bool) -> str:
    pages = Environment(
        loader=PackageLoader("truemark.delivery"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    style = resources.files("truemark.pages") / "static" / "base.css"
    return pages.get_template("confirmation.html").render(
        confirmation=confirmation,
        words=wording_of(confirmation, is_published=is_published),
        timing=timing(confirmation),
        disclaimer=DISCLAIMER,
        style=Markup(style.read_text(encoding="utf-8")),
    )
