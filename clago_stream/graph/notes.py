"""The one line that says how a file became a graph, and the warnings that follow it."""

import logging
import re
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from clago_stream.graph.archives import name_of
from clago_stream.graph.spellings import doubts_about
from clago_stream.settings import ReadOptions

logger = logging.getLogger(__name__)

_COUNTS = {
    "self_loops": "self-loops dropped",
    "repeats": "repeats merged",
    "zero_weights": "edges of weight 0 dropped",
    "negative_weights": "edges of negative weight dropped",
    "missing_weights": "missing weights taken as 1",
    "skipped_comments": "rows that begin with # or % skipped as comments",
    "ignored_fields": "further fields not used",
}
_FLAG = re.compile(
    r"--([a-z]+(?:-[a-z]+)*)(?: (\d+\b|'[^']*'|drop|count|sum|none|spreadsheet|[mun]s\b))?"
)


def as_keywords(message: str) -> str:
    """A message for a Python caller.

    >>> as_keywords("give --negative drop, --weight 3 or --source")
    "give negative='drop', weight=3 or source"
    """

    def keyword(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_"), flag[2]
        if value is None:
            return name + "=True" * (name == "bipartite")
        return f"{name}={value!r}" if value.isalpha() and name != "time_unit" else f"{name}={value}"

    return _FLAG.sub(keyword, message)


def unused_weight(kind: str, name: str | int, is_signed: bool) -> str:
    """The warning for a column or an attribute."""
    signed = ", so negative ties count as ties" if is_signed else ""
    return (
        f"{kind} {name!r:.60} looks like a weight and is not used{signed}: give --weight "
        f"{name!r:.60}{' and --negative drop' if is_signed else ''} to weigh by it"
    )


def add_doubts(
    notes: dict[str, Any], ids: NDArray[Any], edges: int | None, options: ReadOptions
) -> list[str]:
    """Add to `notes["warnings"]` what only the whole graph shows, and return them all.

    `edges` is None where repeats are not merged.
    """
    warnings = [*notes.get("warnings", ()), *doubts_about(ids)]
    # As many repeats as edges is a file that lists both directions.
    if edges and options.repeats is None and edges / 2 < notes.get("repeats", 0) != edges:
        advice = "--repeats sum or --repeats count" if "weights" in notes else "--repeats count"
        warnings.append(
            f"{notes['repeats']:,} repeats were merged into {edges:,} edges: if a repeat means a "
            f"stronger tie, give {advice}"
        )
    if warnings:
        notes["warnings"] = warnings
    return warnings


def _weights(notes: dict[str, Any], options: ReadOptions) -> str:
    source = notes.get("weights")
    if options.repeats == "count" or (options.adds_repeats and not source):
        return "weights from the number of repeats"
    if not source:
        return "no weights"
    merged = ", a repeat's sum" if options.adds_repeats else ", a repeat's largest"
    return f"weights from {source}" + merged * bool(notes.get("repeats"))


def announce(
    path: str | PathLike[str],
    notes: dict[str, Any],
    ids: NDArray[Any],
    edges: int | None,
    options: ReadOptions,
) -> None:
    """Log the line, and keep it in `notes["description"]` in place of the readers' remarks."""
    parts = ["direction ignored"]
    parts += [f"{meaning}: {notes[name]:,}" for name, meaning in _COUNTS.items() if name in notes]
    parts += ["each repeat is a contact"] if edges is None else []
    parts.append(_weights(notes, options))
    if ignored := notes.get("ignored_columns"):
        parts.append(f"columns not used: {', '.join(map(repr, ignored)):.200}")
    notes["description"] = "; ".join([*parts, *notes.pop("remarks", [])])
    logger.info(f"Read {name_of(Path(path))} ({notes['format']}): {notes['description']}.")
    for warning in add_doubts(notes, ids, edges, options):
        logger.warning(warning)
