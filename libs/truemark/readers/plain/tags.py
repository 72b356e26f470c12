"""A tags file in Truemark's own layout."""

from truemark.assets import is_always_its_id
from truemark.engine.inputs import Tag
from truemark.readers.declining import provided
from truemark.readers.plain.cells import ASSET, Shapes, instant
from truemark.readers.plain.text import Text

_LABEL = rb"[a-z0](?:[a-z0_-]{0,62}[a-z0])?"


def is_tags(names: list[str]) -> bool:
    return names == ["asset", "tag", "from", "until"]


def read_tags(file: Text) -> list[Tag]:
    tags, shapes = [], Shapes(rb"%s,%s,[^,]*,[^,]*" % (ASSET, _LABEL))
    for block in file.blocks:
        shapes.check(block)
        for asset, tag, *period in (line.split(",") for line in block.decode().split("\n")):
            since, until = (instant(text) if text else None for text in period)
            provided(since is None or until is None or since < until, "periods that begin first")
            provided(is_always_its_id(asset), "assets under their ids")
            tags.append(Tag(asset, tag, since, until))
    provided(0 < len(set(tags)) == len(tags), "each tag once")
    return tags
