import pytest

from tests.services.oversight.methodology.harness import Harness
from tests.support.databases import KINDS, database_url


@pytest.fixture
def new_harness(tmp_path):
    made = []

    def make(kind="sqlite", **options):
        made.append(Harness(database_url(kind, tmp_path), tmp_path, **options))
        return made[-1]

    yield make
    for each in made:
        each.database.engine.dispose()


@pytest.fixture(params=KINDS)
def harness(request, new_harness):
    return new_harness(request.param)
