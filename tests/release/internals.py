"""The internal names that these tests import, besides those that sign. Mend a move here."""

from truemark.cli.app import app
from truemark_ingestion.live.reference import reference_sources
from truemark_ingestion.live.venues import venue_source

__all__ = ["app", "is_settings", "live_sources"]


def is_settings(struct):
    """Whether each of a struct's fields is read from the `TRUEMARK_*` variable of its name."""
    return struct.__name__.endswith(("Settings", "Thresholds"))


def live_sources(environ, venue=None):
    """The feeds that live ingestion would start. They connect to nothing until then."""
    if venue:
        return venue_source(venue, [], [], since=None, environ=environ)
    return reference_sources(["BTC"], ["EUR"], history_since=0, environ=environ, now=lambda: 0)
