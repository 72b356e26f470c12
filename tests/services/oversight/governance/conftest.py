import pytest

from tests.services.oversight.governance.rig import staffed_oversight
from tests.support.databases import KINDS, database_url


@pytest.fixture(params=KINDS)
def staffed(request, tmp_path):
    oversight, keys = staffed_oversight(database_url(request.param, tmp_path), tmp_path)
    yield oversight, keys
    oversight.database.engine.dispose()


@pytest.fixture
def oversight(staffed):
    return staffed[0]
