"""A folder of checkpoints: one writer, any number of readers. It does not import numba."""

import fcntl
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clago_stream import atomic
from clago_stream.checkpoint import format as checkpoint_format
from clago_stream.checkpoint.format import Checkpoint, DamageError
from clago_stream.errors import ClagoError, InputError

logger = logging.getLogger(__name__)

KEPT = 3  # the newest, and two to fall back on

_NAME = re.compile(r"checkpoint-([0-9]+)\.clago")
_WRONG_PATH = (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError)


def _failure(action: str, error: OSError) -> ClagoError:
    kind = InputError if isinstance(error, _WRONG_PATH) else ClagoError
    reason = "Not a directory" if isinstance(error, FileExistsError) else error.strerror
    return kind(f"cannot {action}: {reason or error}")


def _numbered(folder: Path) -> dict[Path, int]:
    """Each checkpoint's number, newest first."""
    try:
        found = [
            (int(name[1]), path)
            for path in folder.iterdir()
            if (name := _NAME.fullmatch(path.name))
        ]
    except OSError as error:
        raise _failure(f"read checkpoint folder {folder}", error) from error
    return {path: number for number, path in sorted(found, reverse=True)}


def _newest_whole(
    folder: Path, damaged: dict[Path, str], with_arrays: bool
) -> tuple[Path, Checkpoint] | None:
    """None if the folder has no checkpoint. Those passed over are added to `damaged`."""
    while path := next((each for each in _numbered(folder) if each not in damaged), None):
        try:
            with path.open("rb") as file:
                checkpoint = checkpoint_format.read(file, with_arrays)
        except DamageError as error:
            damaged[path] = str(error)
        except OSError as error:
            rotated_away = isinstance(error, FileNotFoundError) and not path.is_symlink()
            if not rotated_away:
                raise _failure(f"read checkpoint {path}", error) from error
        else:
            for bad, reason in damaged.items():
                logger.warning("checkpoint %s is damaged (%s): using %s", bad, reason, path.name)
            return path, checkpoint
    if damaged:
        reasons = "; ".join(f"{path.name}: {reason}" for path, reason in damaged.items())
        raise InputError(
            f"every checkpoint in {folder} is damaged ({reasons}): "
            "restore one, or consume into an empty folder"
        )
    return None


def read_newest(folder: Path, with_arrays: bool = True) -> tuple[Path, Checkpoint]:
    """The newest whole checkpoint and its file. A consumer may be running."""
    found = _newest_whole(folder, {}, with_arrays)
    if found is None:
        raise InputError(f"{folder} holds no checkpoint: `clago consume` writes them")
    return found


@contextmanager
def understanding(folder: Path) -> Iterator[None]:
    """Explain a checkpoint that passes its checksum but lacks what a consumer writes."""
    try:
        yield
    except ClagoError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the newest checkpoint in {folder} was not written by this clago: {error!r}"
        ) from error


class CheckpointWriter:
    """Owns a folder, creating it if need be, until it is closed or the process dies."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._damaged: dict[Path, str] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / ".lock").open("ab")
        except OSError as error:
            raise _failure(f"use checkpoint folder {folder}", error) from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            self.close()
            raise InputError(f"another consumer is using checkpoint folder {folder}") from error
        for draft in folder.glob(f".checkpoint-*{atomic.PARTIAL_SUFFIX}"):
            draft.unlink()

    def newest(self) -> Checkpoint | None:
        """The checkpoint to resume from, or None in a new folder."""
        found = _newest_whole(self._folder, self._damaged, with_arrays=True)
        return None if found is None else found[1]

    def write(self, checkpoint: Checkpoint) -> None:
        """Add a checkpoint. Older ones go only once it is on the disk."""
        earlier = _numbered(self._folder)
        number = max(earlier.values(), default=0) + 1
        target = self._folder / f"checkpoint-{number:010d}.clago"
        with atomic.replacing([target]) as (draft,), draft.open("wb") as file:
            checkpoint_format.write(file, checkpoint)
        whole = [path for path in earlier if path not in self._damaged]
        for path in earlier.keys() - whole[: KEPT - 1]:
            path.unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove every checkpoint, the newest last."""
        for path in reversed(_numbered(self._folder)):
            path.unlink()

    def close(self) -> None:
        self._lock.close()
