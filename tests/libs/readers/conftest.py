import pytest

from truemark.errors import InputError
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset


@pytest.fixture
def read(tmp_path_factory):
    """Read a folder that holds one file's text or bytes, or a dict of them by name."""

    def read(content, name="input.csv", **options):
        folder = tmp_path_factory.mktemp("data")
        for file, data in (content if isinstance(content, dict) else {name: content}).items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_dataset([folder], ReadOptions(**options))

    return read


@pytest.fixture
def error_of(read):
    """The message of the error that `read` raises."""

    def error_of(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return error_of
