"""Saving a refinement after each pass, so that a long one can go on after a crash."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from clago_stream.checkpoint.folder import CheckpointWriter
from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.model.batch import Weights
from clago_stream.model.refine.cover import Cover, padded_rows, trimmed
from clago_stream.model.refine.fit import Progress
from clago_stream.model.refine.objective import Prices, Tally
from clago_stream.model.refine.search import Found
from clago_stream.model.weight_scale import WeightScale

ENGINE = "refinement"

logger = logging.getLogger(__name__)


class SavedPasses:
    """A folder of checkpoints that belongs to one refinement until it ends."""

    def __init__(self, folder: Path, writer: CheckpointWriter) -> None:
        self._folder, self._writer = folder, writer
        self._saved = writer.newest()
        if self._saved is not None and self._saved.metadata["engine"] != ENGINE:
            raise InputError(f"--resume-dir {folder} holds a consumer's checkpoints: use another")
        self._settings: dict[str, Any] = {}
        self.passes = 0
        # Learning it again could end otherwise, on other workers or in another release.
        self.scale = self._saved and WeightScale.restored(self._saved.metadata.get("scale"))

    def open(
        self, settings: dict[str, Any], scale: WeightScale, degrees: Weights
    ) -> Progress | None:
        """Return where to go on, if anywhere. `settings` is all that the result depends on."""
        self._settings, saved, self._saved = settings, self._saved, None
        before, self.scale = self.scale, scale
        if saved is None:
            return None
        metadata, arrays, _ = saved
        theirs = metadata["settings"] | {"weight_scale": before}
        for name, value in (settings | {"weight_scale": scale}).items():
            if value != theirs.get(name):
                raise InputError(
                    f"--resume-dir {self._folder} holds an unfinished run with another "
                    f"{name.replace('_', '-')}: repeat that run, or empty the folder"
                )
        self.passes, state = metadata["counters"]["passes"], metadata["progress"]
        logger.info(f"Resuming after pass {self.passes:,}.")
        rows, tally = padded_rows(arrays["rows"], state["width"]), Tally(*arrays["tally"])
        cover, best = Cover(rows, degrees, tally, arrays["flags"], arrays["count_costs"]), None
        if "best" in state:
            content = (arrays["best/data"], arrays["best/indices"], arrays["best/indptr"])
            columns, nats, noise = state["best"]
            best = Found(sp.csr_array(content, shape=(len(rows), columns)), nats, noise)
        return Progress(state["restart"], cover, Prices(*state["prices"]), state["cycle"], best)

    def save(self, progress: Progress) -> None:
        restart, cover, prices, cycle, best = progress
        self.passes += 1
        state = {"restart": restart, "prices": prices, "cycle": cycle, "width": cover.rows.shape[1]}
        arrays: Arrays = {"rows": trimmed(cover.rows), "tally": np.array(cover.tally)}
        arrays |= {"flags": cover.flags, "count_costs": cover.count_costs}
        if best is not None:
            state["best"] = (best.shares.shape[1], best.nats, best.noise)
            for name in ("data", "indices", "indptr"):
                arrays[f"best/{name}"] = getattr(best.shares, name)
        metadata: dict[str, Any] = {
            "engine": ENGINE,
            "settings": self._settings,
            "scale": self.scale and self.scale.as_json(),
            "progress": state,
            "counters": {"passes": self.passes},
            "figures": {"nodes": len(cover.rows)},
            "bookmark": {"positions": {}},
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        self._writer.write(Checkpoint(metadata, arrays))


@contextmanager
def saved_passes(folder: Path | None) -> Iterator[SavedPasses | None]:
    """Leaving without an error means that the result is safe, and empties the folder."""
    if folder is None:
        yield None
        return
    with closing(CheckpointWriter(folder)) as writer:
        yield SavedPasses(folder, writer)
        writer.clear()
