import pytest

from tests.services.publication.web.harness import Record, serving
from tests.support.databases import database_url


@pytest.fixture
def make_record(tmp_path):
    return lambda **world: Record(database_url("sqlite", tmp_path), tmp_path, **world)


@pytest.fixture
def record(make_record):
    """It is empty until a test advances it."""
    return make_record()


@pytest.fixture
def site(record):
    with serving(record.database) as client:
        yield client
