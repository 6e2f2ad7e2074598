"""Write a result and say what it holds."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clago_stream.errors import InputError
from clago_stream.settings import OutputSettings

if TYPE_CHECKING:
    from clago_stream.fit.results import Result

logger = logging.getLogger(__name__)


def check_output(folder: Path, inner: str = "levels") -> None:
    """Refuse before the fit what would fail after it. `inner` is a folder that it will hold."""
    deepest = folder / inner
    nearest = next(path for path in (deepest, folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write results to {folder}: {nearest} is not a folder")


def _levels(summary: dict[str, Any]) -> str:
    counts = summary["levels"]
    if len(counts) == 1 and summary["level"] == 0:
        return "There is one level."
    named = (
        f"{level} has {count:,}" + (" (this result)" if level == summary["level"] else "")
        for level, count in enumerate(counts)
    )
    return f"Levels: {', '.join(named)}."


def deliver(result: "Result", folder: Path, files: OutputSettings, graph: object) -> None:
    from clago_stream.output.files import write_result

    summary = result.summary
    write_result(
        folder,
        result.ids,
        result.memberships,
        summary,
        result.community_ids,
        files,
        graph,
        result.events,
        result.levels.each(),
    )
    if result.events is not None:
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in summary["events"].items())
        logger.info(
            f"{summary['kept_ids']:,} communities kept their ids. Events: {kinds or 'none'}."
        )
    if summary["level"] and summary["settings"]["level"] is None:
        logger.info(
            f"The {summary['levels'][0]:,} finest communities look like patches of larger ones, so "
            f"the result is level {summary['level']}. --level 0 gives the patches."
        )
    logger.info(
        f"Found {summary['communities']:,} communities among {summary['nodes']:,} nodes in "
        f"{summary['fit_seconds']:.2f} s ({summary['overlapping_nodes']:,} nodes in several, "
        f"{summary['unassigned_nodes']:,} in none). {_levels(summary)} "
        f"Results are in {folder}."
    )
