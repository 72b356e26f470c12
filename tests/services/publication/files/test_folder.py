import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from truemark.engine.results import Status
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark_publication.files.daily_files import ViewerFiles
from truemark_publication.files.editions import DailyFile, Edition
from truemark_publication.files.folder import FolderUpdater, SubscriberFolder

EDITION = Edition("MONTH", date(2021, 3, 24), "close", 0, 0)


def prepared(root):
    folder = SubscriberFolder(root)
    folder.prepare()
    return folder


def catch_up(copier):
    while copier.advance(3):
        pass


def written(root):
    return {path.name: path.read_bytes() for path in root.glob("*/*/*/*")}


def shelved(record):
    viewer_files = ViewerFiles(record.database, Catalog(record.database, EVERY_SUBSCRIBER))
    days = [(t, day) for t in ("MONTH", "WINDOW") for day in viewer_files.days(t, limit=99)]
    return {file.name: file.content for each in days for file in viewer_files.files(*each)}


def test_what_was_written_day_by_day_is_what_the_record_gives_later(any_record, tmp_path):
    root = tmp_path / "files"
    copier = FolderUpdater(any_record.database, prepared(root))
    for stop, pro_formas in (("03-26T22", 0), ("03-26T23", 1), ("04-01T18", 5)):
        any_record.until(stop)
        catch_up(copier)
        assert len(list(root.glob("MONTH/*/pro-forma-r0"))) == pro_formas
    # Ten closes of two indices with five files each, and five pro-formas with two.
    assert len(written(root)) == 110
    assert written(root) == shelved(any_record)
    assert "subscribers only" in (root / "README.txt").read_text()


def test_a_correction_is_a_new_revision_beside_the_old(record, tmp_path):
    root = tmp_path / "files"
    copier = FolderUpdater(record.until("03-24T18").database, prepared(root))
    catch_up(copier)
    before = written(root)
    record.correct("MONTH", "03-23T17", level=Decimal("101.50"), status=Status.RESTATED)
    catch_up(copier)
    assert before.items() < written(root).items()
    assert written(root) == shelved(record)
    level = root / "MONTH/2021-03-23/close-r1/MONTH_2021-03-23_level_r1.csv"
    assert "2021-03-23T17:00:00Z,MONTH,101.50,restated" in level.read_text()


def test_two_replicas_and_a_restart_lose_and_rewrite_nothing(record, tmp_path):
    root, database = tmp_path / "files", record.until("03-26T23").database
    with ThreadPoolExecutor() as pool:
        list(pool.map(catch_up, [FolderUpdater(database, prepared(root)) for _ in range(2)]))
    assert written(root) == shelved(record)
    inodes = {path: path.stat().st_ino for path in root.rglob("*")}
    catch_up(FolderUpdater(database, prepared(root)))
    assert {path: path.stat().st_ino for path in root.rglob("*")} == inodes
    assert not list((root / ".drafts").iterdir())


def test_an_edition_appears_whole_or_not_at_all_and_is_never_replaced(tmp_path):
    def interrupted():
        yield DailyFile("a.csv", b"1")
        raise KeyboardInterrupt

    folder = prepared(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        folder.add(EDITION, interrupted())
    assert not folder.has(EDITION)
    assert folder.add(EDITION, [DailyFile("a.csv", b"2")])
    assert not folder.add(EDITION, [DailyFile("a.csv", b"3")])
    assert written(tmp_path) == {"a.csv": b"2"}
    [abandoned] = (tmp_path / ".drafts").iterdir()
    os.utime(abandoned, (0, 0))
    folder.prepare()
    assert not abandoned.exists()
