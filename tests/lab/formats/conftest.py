import pytest

from lab.errors import BadInput


@pytest.fixture
def write(tmp_path):
    """Make a file. Its default name says nothing, so that the content has to."""

    def make(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make


@pytest.fixture
def refusal(write):
    """The message with which `read` refuses this content, from the line number on."""

    def message(read, content, *arguments, name="input"):
        path = write(content, name)
        with pytest.raises(BadInput) as refused:
            read(path, *arguments)
        assert str(refused.value).startswith(f"{path}:")
        return str(refused.value).removeprefix(f"{path}:")

    return message
