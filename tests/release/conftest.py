import pytest

from tests.release.pinned import RELEASES, Stored

assert RELEASES, "no release is pinned"


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    return Stored.unpacked(release, tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="module")
def scenario(stored):
    return stored.read("scenario.json")
