"""Facts as pages."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response

from truemark_publication.web import assets, chart, formatting
from truemark_publication.web.encoding import status_of
from truemark_publication.web.request import Facts

_FILTERS = (
    formatting.asset_name,
    formatting.figure,
    formatting.iso,
    formatting.live,
    formatting.local,
    formatting.percent,
    formatting.sentence,
    formatting.significant,
    formatting.utc,
    formatting.whole,
    chart.drawn,
    status_of,
)

_jinja = Environment(
    loader=PackageLoader("truemark_publication.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_jinja.filters |= {function.__name__: function for function in _FILTERS}
_jinja.globals |= {"asset": assets.url, "ranges": chart.RANGES}


def page(site_name: str, name: str, facts: Facts) -> Response:
    text = _jinja.get_template(f"{name}.html").render(facts, site=site_name, page=name)
    # An error may quote a part of the address that is not valid Unicode.
    return HTMLResponse(text.encode(errors="replace"))
