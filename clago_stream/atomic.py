"""Replace files so that a crash or a full disk leaves the old content whole."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from clago_stream.errors import ClagoError

PARTIAL_SUFFIX = ".partial"


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def reason(error: OSError) -> str:
    """Why a file could not be written. Making a folder where a file is says "File exists"."""
    if isinstance(error, FileExistsError):
        return f"{error.filename} is not a folder"
    return str(error.strerror or error)


@contextmanager
def replacing(targets: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a draft path for each target. No target changes until every draft is on the disk."""
    drafts = [path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}") for path in targets]
    folders = {path.parent for path in targets}
    try:
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft in drafts:
            sync(draft)
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
        for folder in folders:
            sync(folder)
    except OSError as error:
        raise ClagoError(f"cannot write {os.path.commonpath(targets)}: {reason(error)}") from error
    finally:
        for draft in drafts:
            if draft.exists():
                draft.unlink()
