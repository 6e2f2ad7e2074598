"""`load`: a consumer's checkpoint, of either engine."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from clago_stream.checkpoint.folder import read_newest, understanding
from clago_stream.errors import InputError
from clago_stream.pipeline.clag_engine import State
from clago_stream.pipeline.engine import LIVE

if TYPE_CHECKING:
    from clago_stream.pipeline.live.state import LiveState


def load(checkpoint_dir: str | PathLike[str]) -> "State | LiveState":
    """Read the newest whole checkpoint in a folder. A consumer may be running on it."""
    if (folder := Path(checkpoint_dir)).is_file():
        raise InputError(
            f"{folder} is not a folder of checkpoints: "
            "Clago.load and LiveClago.load read a saved model"
        )
    return read_state(folder)


def read_state(folder: Path, threads: int | None = None) -> "State | LiveState":
    _, checkpoint = read_newest(folder)
    with understanding(folder):
        if checkpoint.metadata["engine"] != LIVE:
            return State(checkpoint, folder)
        from clago_stream.pipeline.live.state import LiveState

        return LiveState(checkpoint, threads)
