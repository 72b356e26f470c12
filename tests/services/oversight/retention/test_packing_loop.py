"""Oversight packs the archive only where that is safe, and says why when it does not."""

import asyncio
import logging
import time
from contextlib import asynccontextmanager
from dataclasses import replace

import boto3
import pytest

from tests.libs.audit.books import messages
from tests.support import logs
from tests.support.buckets import aimed_at, new_bucket, serving_s3
from tests.support.bus import bare_bus
from tests.support.sources import until
from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.engine.instants import DAY, HOUR
from truemark.runtime.bus import MARKS
from truemark.settings import SERVICES
from truemark_oversight.packing import keep_packing


@pytest.fixture
async def bus(tmp_path, caplog):
    """Every service but publication has been upgraded."""
    caplog.set_level(logging.INFO, "truemark_oversight")
    async with bare_bus(tmp_path) as bus:
        for service in SERVICES:
            await mark(bus, service, int(service != "publication"))
        yield bus


async def mark(bus, service, version):
    await bus.publish(MARKS, f"truemark.mark.{service}.engine", str(version).encode())


def archive_in(place):
    """Of its four segments, the first is three days old and the rest are 23 hours old."""
    archive, now = Archive(open_store(place)), time.time_ns()
    for each in messages(logs.entries(map(logs.clock, range(1, 4)))):
        age = 3 * DAY if each.position == 1 else 23 * HOUR
        archive.append(archive.end(), [replace(each, received=now - age)])
    return archive


def suffixes(archive):
    return [name.partition(".")[2] for name in archive.store.names("input/00000000")]


def causes(caplog):
    return [each.cause for each in caplog.records if "not being packed" in each.message]


@asynccontextmanager
async def packing(bus, archive):
    task = asyncio.create_task(keep_packing(bus, archive, 0.002))
    yield
    assert task.cancel()
    await asyncio.wait([task])


async def test_packing_waits_for_the_upgrade_and_outlasts_a_failure(bus, tmp_path, caplog):
    archive = archive_in(str(tmp_path / "archive"))
    first = min(tmp_path.glob("archive/input/*/*"))
    whole = first.read_bytes()
    first.write_bytes(whole[:-1])
    async with packing(bus, archive):
        await until(lambda: causes(caplog))
        assert "could not be packed" not in caplog.text
        await mark(bus, "publication", 1)
        await until(lambda: "could not be packed" in caplog.text)
        first.write_bytes(whole)
        await until(lambda: suffixes(archive) == ["zip", *3 * ["parquet"]])
    assert causes(caplog) == ["not every service is known to run a release that reads packs"]


@pytest.mark.long
async def test_a_bucket_with_object_lock_is_left_alone(bus, caplog):
    await mark(bus, "publication", 1)
    with serving_s3() as port, aimed_at(port):
        client = boto3.Session().client("s3")
        client.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True)
        archive, asked = archive_in("s3://locked"), []
        archive.store._client.meta.events.register(
            "after-call.s3.GetBucketVersioning", lambda **_: asked.append(1)
        )
        async with packing(bus, archive):
            await until(lambda: len(asked) >= 3)
        assert suffixes(archive) == 4 * ["parquet"]
        assert "DeleteMarkers" not in client.list_object_versions(Bucket="locked")
    assert causes(caplog) == [
        "s3://locked has versioning or object lock, so it keeps deleted files"
    ]


@pytest.mark.long
def test_a_bucket_that_refuses_to_delete_says_so():
    with serving_s3() as port, aimed_at(port):
        name = new_bucket().removeprefix("s3://")
        rule = f'"Principal": "*", "Action": "s3:DeleteObject", "Resource": "arn:aws:s3:::{name}/*"'
        policy = f'{{"Version": "2012-10-17", "Statement": [{{"Effect": "Deny", {rule}}}]}}'
        boto3.Session().client("s3").put_bucket_policy(Bucket=name, Policy=policy)
        assert "DeleteObject" in open_store(f"s3://{name}").why_files_stay()
