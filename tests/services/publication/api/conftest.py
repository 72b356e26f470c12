from contextlib import asynccontextmanager

import pytest

from tests.libs.record.story import Record
from tests.services.publication.api.rig import LOCAL_KEY, serving
from tests.support.databases import database_url
from truemark import AsyncClient, Client


@pytest.fixture
def record(tmp_path):
    return Record(database_url("sqlite", tmp_path))


@pytest.fixture
async def api(record):
    async with serving(record) as api:
        yield api


@pytest.fixture(params=[Client, AsyncClient])
def connect(request):
    @asynccontextmanager
    async def connected(address, key=LOCAL_KEY, **options):
        client = request.param(address, key, **options)
        try:
            yield client
        finally:
            if closing := client.close():
                await closing

    return connected
