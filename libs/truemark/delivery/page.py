"""A confirmation as one printable page that needs nothing else."""

from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from truemark.delivery.wording import DISCLAIMER, timing, wording_of
from truemark.engine.delivery import Confirmation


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
