import pytest

from truemark.errors import InputError
from truemark.readers import ReadOptions, read_dataset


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
def refusal(read):
    """The message with which `read` refuses."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return refusal
