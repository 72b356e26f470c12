"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs

import polars as pl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.files import InputFile
from truemark.readers.table import LINE, Table

_ADVICE = "name its encoding, as in --encoding cp1252, or save the file again as UTF-8"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    b"BZh9": "packed with bzip2; unpack it, or use gzip or zip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip or zip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip or zip",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it, or use gzip or zip",
    b"%PDF": "a PDF; give the data as CSV, Parquet or xlsx",
}


def utf8(source: InputFile, encoding: str | None) -> tuple[bytes, InputError | None]:
    """Bytes of an unknown code page become U+FFFD, and come with an error in case they matter."""
    for magic, advice in _OTHER_FORMATS.items():
        if source.data.startswith(magic):
            raise InputError(f"{source.name}: is {advice}")
    data, doubt = _decoded(source, encoding)
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (at := data.find(b"\0")) >= 0:
        raise InputError(
            f"{source.name}, line {line_at(data, at)}: holds a NUL byte, so the file is damaged "
            "or is not text; give CSV, Parquet or xlsx, alone or in gzip or zip"
        )
    return data, doubt


def admit_undecoded(table: Table) -> None:
    """An unknown code page does not matter unless it touches a cell that is read."""
    for column in table.cells.drop(LINE).columns:
        undecoded = pl.col(column).str.contains("\ufffd", literal=True)
        table.reject(column, undecoded, f"is not UTF-8 text; {_ADVICE}")
    table.note("is not UTF-8, but all the cells that were read are plain ASCII")


def check_row_length(name: str, data: bytes) -> None:
    start = 0
    while len(data) - start > limits.ROW_BYTES:
        end = data.rfind(b"\n", start, start + limits.ROW_BYTES + 1)
        if end < 0:
            raise InputError(
                f"{name}, line {line_at(data, start)}: is over the limit of "
                f"{limits.ROW_BYTES // limits.KIB} KiB for a row; put each row on its own line"
            )
        start = end + 1


def line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _decoded(source: InputFile, fallback: str | None) -> tuple[bytes, InputError | None]:
    data = source.data
    marked = _marked_encoding(data)
    if marked is None and data.isascii():
        return data, None
    # Legacy text is almost never valid UTF-8, so one --encoding can serve a mixed folder.
    encodings = [marked] if marked else ["utf-8", *filter(None, [fallback])]
    for encoding in encodings:
        try:
            return data.decode(encoding).encode(), None
        except UnicodeDecodeError as error:
            line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
            problem = f"line {line}: byte 0x{error.object[error.start]:02X} is not {encoding} text"
        except UnicodeError:
            problem = f"line 1: is not {encoding} text"
    if marked:
        raise InputError(f"{source.name}, {problem}; save the file again as UTF-8")
    doubt = InputError(f"{source.name}, {problem}; {_ADVICE}")
    if fallback:
        raise doubt
    return data.decode(errors="replace").encode(), doubt


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[0:16:2], data[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None
