"""The one line that says how a file became a graph."""

import logging
from os import PathLike
from pathlib import Path
from typing import Any

from clago_stream.graph.archives import name_of

logger = logging.getLogger(__name__)

_COUNTS = {
    "self_loops": "self-loops dropped",
    "repeats": "repeats merged",
    "zero_weights": "edges of weight 0 dropped",
    "missing_weights": "missing weights taken as 1",
    "skipped_comments": "rows that begin with # or % skipped as comments",
    "ignored_fields": "further fields not used",
}


def announce(path: str | PathLike[str], notes: dict[str, Any], repeats: str = "") -> None:
    """Log the line, and keep it in `notes["description"]` in place of the readers' remarks.

    `repeats` says what became of them, if they were not merged and counted.
    """
    parts = ["direction ignored"]
    parts += [f"{meaning}: {notes[name]:,}" for name, meaning in _COUNTS.items() if name in notes]
    parts += [repeats] if repeats else []
    if weights := notes.get("weights"):
        parts.append(
            f"weights from {weights}" + ", a repeat's largest" * bool(notes.get("repeats"))
        )
    else:
        parts.append("no weights")
    if ignored := notes.get("ignored_columns"):
        parts.append(f"columns not used: {', '.join(map(repr, ignored)):.200}")
    notes["description"] = "; ".join([*parts, *notes.pop("remarks", [])])
    logger.info(f"Read {name_of(Path(path))} ({notes['format']}): {notes['description']}.")
