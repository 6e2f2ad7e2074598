"""A model in a file of the checkpoint format, and the errors of reading one."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clago_stream.atomic import replacing
from clago_stream.checkpoint import format
from clago_stream.checkpoint.format import MAGIC, Arrays, Checkpoint, DamageError
from clago_stream.errors import ClagoError, InputError

_PLAIN = (type(None), bool, int, float, str)
_TUPLE, _PAIRS = "$tuple", "$pairs"


class Saved(NamedTuple):
    """Released files hold these under their present names, so add to them and never rename."""

    facts: dict[str, Any]
    arrays: Arrays


def _tagged(value: Any) -> Any:
    """As JSON, but tuples and keys that are not text come back as they were."""
    if isinstance(value, np.integer | np.floating | np.bool_ | np.str_):
        value = value.item()
    if type(value) in _PLAIN:
        return value
    if type(value) is list:
        return list(map(_tagged, value))
    if type(value) is tuple:
        return {_TUPLE: list(map(_tagged, value))}
    if isinstance(value, dict):
        if all(type(key) is str and key not in (_TUPLE, _PAIRS) for key in value):
            return {key: _tagged(each) for key, each in value.items()}
        return {_PAIRS: [[_tagged(key), _tagged(each)] for key, each in value.items()]}
    raise InputError(
        f"cannot save {value!r:.60}, of type {type(value).__name__}: node ids and parameters "
        "must be numbers, strings or tuples of them"
    )


def _untagged(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_untagged, value))
    if not isinstance(value, dict):
        return value
    if _TUPLE in value:
        return tuple(_untagged(value[_TUPLE]))
    if _PAIRS in value:
        return dict(_untagged(value[_PAIRS]))
    return {key: _untagged(each) for key, each in value.items()}


def _file(path: str | PathLike[str], advice: str) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if Path(path).is_dir():
        raise InputError(f"{Path(path)} is a folder: {advice}")
    return Path(path)


def write(path: str | PathLike[str], kind: str, saved: Saved) -> None:
    """`kind` is the name of the class that can load it."""
    checkpoint = Checkpoint({"saved": kind, "facts": _tagged(saved.facts)}, saved.arrays)
    with replacing([_file(path, "name a file")]) as [draft], draft.open("wb") as file:
        format.write(file, checkpoint)


def _read(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"{path} is not a saved model: `save` writes those")
            file.seek(0)
            return format.read(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except DamageError as error:
        raise InputError(f"{path} is damaged: {error}") from error


@contextmanager
def reading(path: str | PathLike[str], kind: str) -> Iterator[Saved]:
    """Yield the contents, and explain it if they are not what the block expects."""
    advice = "clago_stream.load(folder) reads a consumer's checkpoints"
    path = _file(path, f"{kind}.load takes a file that `save` wrote, and {advice}")
    metadata, arrays, _ = _read(path)
    if (found := metadata.get("saved")) is None:
        raise InputError(f"{path} is a checkpoint, not a saved model: {advice}")
    if found != kind:
        raise InputError(f"{path} holds a {found}, not a {kind}: use {found}.load")
    try:
        yield Saved(_untagged(metadata["facts"]), arrays)
    except (AttributeError, ClagoError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} holds a {kind} that this clago cannot read, perhaps a newer one: {error!r}"
        ) from error
