"""How large a Parquet file's pages are once unpacked, which Polars learns only by unpacking them.

The footer and the pages' headers are in Thrift's compact encoding. The numbers of their fields are
those of the format's `parquet.thrift`.
"""

from collections.abc import Collection, Iterator
from typing import Any

_SCHEMA, _WIDTH, _NAME = 2, 2, 4
_ROW_GROUPS, _COLUMNS, _ROWS, _METADATA = 4, 1, 3, 3
_PATH, _STORED_BYTES, _DATA_OFFSET, _DICTIONARY_OFFSET = 3, 7, 9, 11
_PAGE_UNPACKED_BYTES, _PAGE_STORED_BYTES = 2, 3

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def page_sizes(data: bytes, columns: Collection[str]) -> Iterator[int]:
    """The bytes of each page of some columns, with its header. Raises ValueError for damage."""
    try:
        footer = _Thrift(data, len(data) - 8 - int.from_bytes(data[-8:-4], "little")).struct()
        widths = {each[_NAME]: abs(each.get(_WIDTH, 0)) for each in footer[_SCHEMA]}
        for group in footer.get(_ROW_GROUPS, ()):
            for chunk in (each[_METADATA] for each in group[_COLUMNS]):
                if (name := chunk[_PATH][0]).decode() in columns:
                    # Values of a fixed width are each copied out, even from a dictionary.
                    yield widths[name] * abs(group[_ROWS])
                    yield from _sizes_in(data, chunk)
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("its footer or a page's header is damaged") from None


def _sizes_in(data: bytes, chunk: dict[int, Any]) -> Iterator[int]:
    """The footer states a total too, but it is the pages' own figures that are allocated."""
    pages = _Thrift(data, chunk.get(_DICTIONARY_OFFSET) or chunk[_DATA_OFFSET])
    end = pages.offset + chunk[_STORED_BYTES]
    while (start := pages.offset) < end:
        header = pages.struct()
        yield pages.offset - start + abs(header[_PAGE_UNPACKED_BYTES])
        pages.offset += abs(header[_PAGE_STORED_BYTES])


class _Thrift:
    """Reads values from an offset on."""

    def __init__(self, data: bytes, offset: int) -> None:
        self._data = data
        self.offset = offset

    def struct(self) -> dict[int, Any]:
        fields, number = {}, 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self._value(_I16)
            fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else self._value(kind)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (_I16, _I32, _I64):
            half, sign = divmod(self._unsigned(), 2)
            return ~half if sign else half
        if kind in (_TRUE, _FALSE, _BYTE):
            return self._byte()
        if kind == _BINARY:
            size = self._unsigned()
            self.offset += size
            return self._data[self.offset - size : self.offset]
        if kind == _DOUBLE:
            return bytes(self._byte() for _ in range(8))
        if kind in (_LIST, _SET):
            count, kind = divmod(self._byte(), 16)
            return [self._value(kind) for _ in range(self._unsigned() if count == 15 else count)]
        if kind == _STRUCT:
            return self.struct()
        raise TypeError(kind)

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := self._byte()) & 127) << shift
            if byte < 128:
                return value
        raise TypeError(value)

    def _byte(self) -> int:
        self.offset += 1
        return self._data[self.offset - 1]
