"""Write a result and say what it holds."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from clago_stream.errors import InputError
from clago_stream.settings import OutputSettings

if TYPE_CHECKING:
    from clago_stream.fit.results import Result

logger = logging.getLogger(__name__)


def check_output(folder: Path) -> None:
    """Refuse before the fit what would fail after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write results to {folder}: {nearest} is not a folder")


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
    )
    if result.events is not None:
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in summary["events"].items())
        logger.info(
            f"{summary['kept_ids']:,} communities kept their ids. Events: {kinds or 'none'}."
        )
    logger.info(
        f"Found {summary['communities']:,} communities among {summary['nodes']:,} nodes in "
        f"{summary['fit_seconds']:.2f} s ({summary['overlapping_nodes']:,} nodes in several, "
        f"{summary['unassigned_nodes']:,} in none). Results are in {folder}."
    )
