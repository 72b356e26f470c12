"""Compiled templates, kept as Python keeps its own. Compiling takes as long as filling them."""

import sys
import zlib
from contextlib import suppress
from pathlib import Path

from jinja2 import FileSystemBytecodeCache, compiler
from jinja2.bccache import Bucket

_HERE = Path(__file__).parent


class TemplateCache(FileSystemBytecodeCache):
    """Where it cannot be read or written, the templates are compiled each time."""

    def __init__(self) -> None:
        # Jinja itself tells only Python's versions, and those of a template's text, apart.
        makers = Path(compiler.__file__).read_bytes() + (_HERE / "page.py").read_bytes()
        super().__init__(str(_HERE / "__pycache__"), f"%s.{zlib.crc32(makers):08x}.jinja")

    def load_bytecode(self, bucket: Bucket) -> None:
        # A damaged file can raise anything.
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        if not sys.dont_write_bytecode:
            with suppress(OSError):
                super().dump_bytecode(bucket)
