"""Files that are written whole or not at all, whatever becomes of the disk or the process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which takes the file's place only if the block ends well."""
    draft = path.with_name(f"{path.name}.partial")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> Path:
    with whole_file(path) as draft:
        draft.write_bytes(content)
    return path


def append_whole(path: Path, content: bytes) -> None:
    """What does not fit is taken back, so that the file does not end in the middle of a record."""
    with path.open("ab", buffering=0) as file:
        written = 0
        try:
            while written < len(content):
                written += file.write(content[written:])
        except OSError as error:
            if written:
                file.truncate(file.tell() - written)
            raise OSError(error.errno, error.strerror, str(path)) from None
