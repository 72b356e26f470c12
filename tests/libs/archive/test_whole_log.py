"""The archive and the bus are read as one log."""

import subprocess
import sys

import pytest

from tests.libs.audit.books import messages
from tests.support import logs
from tests.support.bus import bare_bus
from truemark.archive.segments import Archive, End
from truemark.archive.store import FolderStore
from truemark.runtime.bus import INPUT
from truemark.runtime.whole_log import GapError, WholeLog, current_log

LOGGED = messages(logs.entries(map(logs.clock, range(1, 9))))


@pytest.fixture
async def bus(tmp_path):
    """It has positions 4 to 9."""
    async with bare_bus(tmp_path) as bus:
        for message in LOGGED:
            await bus.publish(INPUT, message.subject, message.data)
        await bus.jetstream.purge_stream(INPUT, seq=4)
        yield bus


def archive_of(folder, count):
    archive = Archive(FolderStore(folder / "archive"))
    archive.append(End(), LOGGED[:count])
    return archive


@pytest.mark.parametrize("archived", [3, 6, 9])
async def test_each_message_comes_once_and_in_order(bus, tmp_path, archived):
    archive, taken = archive_of(tmp_path, archived), []
    await WholeLog(bus, archive, taken.append).read_on()
    for found in (taken, (await current_log(bus, archive)).messages()):
        assert [(each.position, each.data) for each in found] == [
            (each.position, each.data) for each in LOGGED
        ]


async def test_a_gap_between_them_is_an_error(bus, tmp_path):
    archive = archive_of(tmp_path, 2)
    for reading in (current_log(bus, archive), WholeLog(bus, archive, print).read_on()):
        with pytest.raises(GapError, match="has log position 3"):
            await reading


async def test_the_tail_ends_with_the_message_that_passes_its_limit(bus, tmp_path):
    assert (await current_log(bus, archive_of(tmp_path, 3), len(LOGGED[3].data))).last == 5


def test_the_services_that_read_the_archive_start_without_polars():
    services = "truemark_oversight.service, truemark_publication.service"
    code = f"import sys, {services}; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
