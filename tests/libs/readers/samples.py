"""Small files, and ways to read them, that the tests of input files share."""

import io
import zipfile
from calendar import timegm

TRADES = """\
time,venue,base,quote,price,size,id
2021-03-04T15:00:00Z,kraken,BTC,USD,48123.5,0.25,1001
2021-03-25T09:30:00Z,bitstamp,ETH,EUR,1534,0.00000123,77
"""


def utc(*parts):
    """Nanoseconds for a year, month, day and, if given, hour, minute and second."""
    return timegm((*parts, 0, 0, 0)[:6]) * 10**9


TRADE_ROWS = [
    (utc(2021, 3, 4, 15), "kraken", "BTC", "USD", "48123.5", "0.25", "1001"),
    (utc(2021, 3, 25, 9, 30), "bitstamp", "ETH", "EUR", "1534", "0.00000123", "77"),
]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def said(dataset):
    return "\n".join(dataset.notes)
