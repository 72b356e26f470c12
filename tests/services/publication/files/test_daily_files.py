import csv
import json
from datetime import date
from decimal import Decimal
from hashlib import sha256

import pytest

from tests.services.publication.files.records import Record, at
from tests.support.databases import database_url
from truemark.engine.clock import Mode
from truemark.engine.results import Status
from truemark.errors import NotEntitledError, UnknownIndexError
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Catalog, Viewer
from truemark.record.tables import compositions
from truemark.v1.levels_pb2 import Composition
from truemark.wire.mapping import timestamp
from truemark_publication.files.daily_files import ViewerFiles


def viewer_files(record, viewer=EVERY_SUBSCRIBER):
    return ViewerFiles(record.database, Catalog(record.database, viewer))


def cells(record, name, *columns):
    file = viewer_files(record).read(name.partition("_")[0], name)
    rows = csv.DictReader(file.content.decode().splitlines())
    return [tuple(row[column] for column in columns) for row in rows]


def test_a_rebalance_closes_on_the_old_basket_and_opens_on_the_new(any_record):
    record, day = any_record.until("04-01T18"), "MONTH_2021-03-31"
    assert cells(record, f"{day}_level_r0.csv", "level", "divisor") == [("120.00", "10")]
    assert cells(record, f"{day}_closing_r0.csv", "asset", "weight", "units", "price") == [
        ("AAA", "0.75", "100", "9"),
        ("BBB", "0.25", "100", "3"),
    ]
    opening = [("AAA", "0.6", "12.5"), ("CCC", "0.4", "12.5")]
    for name in (f"{day}_next-open_r0.csv", "MONTH_2021-04-01_next-open_r0.csv"):
        assert cells(record, name, "asset", "weight", "divisor") == opening
    events = cells(record, f"{day}_events_r0.csv", "event", "members", "turnover")
    assert events == [("rebalance", "AAA CCC", "0.4")]
    assert cells(record, "MONTH_2021-04-01_events_r0.csv", "event") == []
    # A rebalance in the course of a day belongs to the close that follows it.
    assert cells(record, "WINDOW_2021-04-01_events_r0.csv", "time") == [("2021-04-01T12:00:00Z",)]


def test_the_manifest_has_each_files_checksum(record):
    *files, manifest = viewer_files(record.until("03-24T18")).files("MONTH", date(2021, 3, 24))
    listed = json.loads(manifest.content)
    assert (listed["format"], listed["simulated"], len(files)) == (1, False, 4)
    assert listed["files"] == [
        {"name": f.name, "bytes": len(f.content), "sha256": sha256(f.content).hexdigest()}
        for f in files
    ]


def test_a_pro_forma_is_there_from_its_announcement_until_its_effect(any_record):
    def days(viewer):
        names = {day: f"MONTH_2021-03-{day}_pro-forma_r0.csv" for day in range(23, 32)}
        return [
            day
            for day, name in names.items()
            if viewer_files(any_record, viewer).read("MONTH", name)
        ]

    any_record.until("03-26T22")
    assert days(EVERY_SUBSCRIBER) == days(PUBLIC) == []
    any_record.until("03-26T23")
    assert days(EVERY_SUBSCRIBER) == days(PUBLIC) == [26]
    any_record.until("04-01T18")
    assert days(PUBLIC) == [26, 27, 28, 29, 30]
    targets = cells(any_record, "MONTH_2021-03-26_pro-forma_r0.csv", "asset", "weight")
    assert targets == [("AAA", "0.6"), ("CCC", "0.4")]


def test_the_public_waits_for_the_disclosure(record):
    name, day = "WINDOW_2021-04-01_closing_r0.csv", date(2021, 4, 1)
    public = viewer_files(record.until("04-02T16"), PUBLIC)
    assert b"CCC" in viewer_files(record).read("WINDOW", name).content
    assert public.days("WINDOW", limit=1) == [date(2021, 3, 30)]
    assert public.files("WINDOW", day) == []
    with pytest.raises(NotEntitledError, match="not public yet"):
        public.read("WINDOW", name)
    public = viewer_files(record.until("04-02T18"), PUBLIC)
    assert public.days("WINDOW", before=date(2021, 4, 2), limit=2) == [day, date(2021, 3, 31)]
    assert public.read("WINDOW", name) == viewer_files(record).read("WINDOW", name)


def test_a_name_from_a_url_finds_its_own_file_or_nothing(record):
    own = viewer_files(record.until("03-24T18"), Viewer(True, frozenset({"MONTH"})))
    assert own.read("MONTH", "MONTH_2021-03-24_level_r0.csv").media_type == "text/csv"
    for name in (
        "",
        "../record.db",
        "WINDOW_2021-03-24_level_r0.csv",
        "MONTH_2021-03-24_level_r0.csv\n",
        "MONTH_2021-03-24_level_r1.csv",
        "MONTH_2021-02-30_level_r0.csv",
        "MONTH_9999-12-31_level_r0.csv",
    ):
        assert own.read("MONTH", name) is None
    assert own.days("MONTH", before=date.min, limit=5) == own.files("MONTH", date.max) == []
    with pytest.raises(NotEntitledError):
        own.read("WINDOW", "WINDOW_2021-03-24_level_r0.csv")
    with pytest.raises(UnknownIndexError):
        own.days("../MONTH", limit=1)


@pytest.mark.parametrize("note", ["=1+1 @x", " \t=1+1\r@x"])
def test_text_never_becomes_a_formula(record, note):
    record.until("03-24T18").correct("MONTH", "03-24T17", note=note, adjustment=Decimal(-2))
    found = cells(record, "MONTH_2021-03-24_level_r1.csv", "note", "adjustment")
    assert found == [("'=1+1 @x", "-2")]


def test_a_restated_basket_goes_into_new_revisions_only(any_record):
    def restate(time, revision, reason):
        basket = Composition(time=timestamp(at(time)), reason=reason, turnover="0", fee="0")
        row = {"ticker": "MONTH", "time": at(time), "revision": revision}
        row |= {"for_subscribers": 0, "for_public": 0, "message": basket.SerializeToString()}
        with any_record.database.writing() as connection:
            connection.execute(compositions.insert(), row)

    day = date(2021, 3, 31)
    first = viewer_files(any_record.until("04-01T18")).files("MONTH", day)
    restate("03-31T09", 0, "deletion")
    restate("03-31T17", 2, "put right")
    any_record.correct("MONTH", "03-31T17")
    events = cells(any_record, "MONTH_2021-03-31_events_r1.csv", "event")
    assert events == [("deletion",), ("put right",)]
    both = viewer_files(any_record).files("MONTH", day)
    assert both[: len(first)] == first
    restate("03-31T09", 1, "removal")
    assert viewer_files(any_record).files("MONTH", day) == both


def test_a_withheld_close_still_names_the_next_open(record):
    blank = {"level": None, "status": Status.UNAVAILABLE, "holdings": [], "divisor": None}
    record.until("03-24T18").correct("MONTH", "03-24T17", **blank)
    assert cells(record, "MONTH_2021-03-24_level_r1.csv", "level", "status") == [
        ("", "unavailable")
    ]
    assert cells(record, "MONTH_2021-03-24_closing_r1.csv", "asset") == []
    assert cells(record, "MONTH_2021-03-24_next-open_r1.csv", "time", "asset", "units") == [
        ("2021-03-23T17:00:00Z", "AAA", "100"),
        ("2021-03-23T17:00:00Z", "BBB", "100"),
    ]


def test_simulated_data_is_marked(tmp_path):
    record = Record(database_url("sqlite", tmp_path), Mode.SIMULATED).until("03-24T18")
    *files, manifest = viewer_files(record).files("MONTH", date(2021, 3, 23))
    assert json.loads(manifest.content)["simulated"] is True
    assert [set(cells(record, file.name, "data")) for file in files] == [{("simulated",)}] * 4
