"""A log file's system errors, as one line that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clago_stream.errors import ClagoError, InputError

_WRONG_PATH = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError)


@contextmanager
def explaining(verb: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = InputError if isinstance(error, (*_WRONG_PATH, PermissionError)) else ClagoError
        raise kind(f"cannot {verb} log {path}: {error.strerror or error}") from error
