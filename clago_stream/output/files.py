"""The result files: `communities.txt`, `memberships.csv` and `summary.json`."""

import csv
import json
import logging
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.atomic import replacing
from clago_stream.errors import InputError
from clago_stream.output import levels as level_format
from clago_stream.output.escape import (
    csv_field,
    escape,
    formulas_among,
    guarded_field,
    protected,
    unescape,
)
from clago_stream.output.exports import write_graphml, write_parquet
from clago_stream.output.levels import Level, level_file, level_files
from clago_stream.output.memberships import EXACT_HEADER, HEADER
from clago_stream.output.text import read_text
from clago_stream.settings import EXPORTS, OutputSettings

RESULT_FILES = ("communities.txt", "memberships.csv", "summary.json")
EVENTS_FILE = "events.jsonl"

_NODES_AT_ONCE = 1 << 12  # their rows, as Python objects, stay in the cache
_ROW = "%s,%d,%.9g\n"  # nine digits keep a float32, the precision of bounded rows, exact
_UNPLACED_ROW = "%s,,\n"
_DEFAULTS = OutputSettings()
_SEPARATORS = re.compile("[ ,;]")  # of a file that has no tab

logger = logging.getLogger(__name__)


def create_text(path: Path) -> TextIO:
    # JSON records can carry lone surrogates, which UTF-8 cannot.
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def _canonical(memberships: csr_array) -> csr_array:
    """Sorted and without stored zeros, so that equal matrices give equal bytes."""
    memberships = csr_array(memberships)
    if not (memberships.has_canonical_format and memberships.data.all()):
        memberships = memberships.copy()
        memberships.sum_duplicates()
        memberships.eliminate_zeros()
    return memberships


def renumbered(memberships: csr_array, community_ids: NDArray[Any] | None) -> csr_array:
    """With column j moved to `community_ids[j]`, if they are given."""
    if community_ids is None:
        return memberships
    content = (memberships.data, community_ids[memberships.indices], memberships.indptr)
    shape = (memberships.shape[0], int(community_ids.max(initial=-1)) + 1)
    return csr_array(content, shape=shape).sorted_indices()


def write_communities(path: str | PathLike[str], ids: NDArray[Any], memberships: csr_array) -> None:
    """Write community j on line j + 1, with its members in node order and tabs between them."""
    members = _canonical(memberships).tocsc()
    ids = protected(ids, escape)
    # A file with no tab is split at other signs, so a lone id that holds one gets a tab.
    has_tabs = np.diff(members.indptr).max(initial=0) > 1
    with create_text(Path(path)) as file:
        for start, end in pairwise(members.indptr.tolist()):
            line = "\t".join(map(str, ids[members.indices[start:end]].tolist()))
            file.write(line + ("\t\n" if not has_tabs and _SEPARATORS.search(line) else "\n"))


def _membership_rows(ids: NDArray[Any], memberships: csr_array, field: Callable[[str], str]) -> str:
    """One format operation fills in all the rows, which spares a Python call for each."""
    counts = np.diff(memberships.indptr)
    nodes = np.repeat(np.arange(len(ids)), np.maximum(counts, 1))
    placed = counts[nodes] > 0
    widths = np.where(placed, 3, 1)
    firsts = np.cumsum(widths) - widths
    cells = np.empty(widths.sum(), object)
    cells[firsts] = protected(ids, field)[nodes]
    cells[firsts[placed] + 1] = memberships.indices
    cells[firsts[placed] + 2] = memberships.data
    template = "".join([_ROW * count or _UNPLACED_ROW for count in counts.tolist()])
    return template % tuple(cells.tolist())


def _write_memberships(path: Path, ids: NDArray[Any], memberships: csr_array, exact: bool) -> None:
    field = csv_field if exact else guarded_field
    look_guarded = exact and any(node.startswith("'") for node in formulas_among(ids))
    with create_text(path) as file:
        file.write(EXACT_HEADER if look_guarded else HEADER)
        for start in range(0, len(ids), _NODES_AT_ONCE):
            part = slice(start, start + _NODES_AT_ONCE)
            file.write(_membership_rows(ids[part], memberships[part], field))


def _write_levels(
    drafts: Mapping[str, Path], ids: NDArray[Any], levels: Iterable[Level], shown: int | None
) -> None:
    rows = {}
    for level in levels:
        draft, rows[level.number] = drafts[level_file(level.number)], level.table_rows()
        if level.number == shown:
            shutil.copyfile(drafts["communities.txt"], draft)
        else:
            write_communities(draft, ids, level.memberships)
    if rows:
        table = level_format.HEADER + "".join(rows[number] for number in sorted(rows))
        drafts[level_format.TABLE_FILE].write_bytes(table.encode())


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a JSON value")


def _earlier_extras(folder: Path) -> list[str]:
    """Those that the folder's summary lists. A file that only has such a name is the user's."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        listed = [name for name in EXPORTS.values() if name in summary["exports"]]
        listed += [EVENTS_FILE] if "kept_ids" in summary else []
        listed += level_files(summary)
        return [name for name in listed if (folder / name).exists()]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _set_aside(folder: Path, name: str, reason: str) -> None:
    """Not deleted: it may be this run's input, or hold work done in Gephi."""
    (folder / name).replace(folder / f"{name}.old")
    logger.info(f"{name} {reason}, and is now {name}.old.")


def _retire(folder: Path, name: str) -> None:
    """Take away a file of an earlier result that the new one lacks."""
    if name.startswith(level_format.FOLDER):
        (folder / name).unlink()
        with suppress(OSError):  # unless it holds more
            (folder / level_format.FOLDER).rmdir()
    else:
        _set_aside(folder, name, "is from an earlier run")


def event_lines(time: object, events: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json.dumps({"time": time, **event}) + "\n" for event in events)


def write_result(
    folder: str | PathLike[str],
    ids: NDArray[Any],
    memberships: csr_array,
    summary: Mapping[str, Any],
    community_ids: NDArray[Any] | None = None,
    settings: OutputSettings = _DEFAULTS,
    graph: object = None,
    events: Iterable[Mapping[str, Any]] | None = None,
    levels: Iterable[Level] = (),
) -> None:
    """Write the three files, the levels and the exports, or leave the earlier ones as they were.

    Columns are called by `community_ids`, if they are given. `graph` gives GraphML its edges.
    `events` lead here from a previous result. `levels` are those that `summary` lists.
    `summary` may bring its own `guarded_ids`, counted over more files than these.
    """
    if memberships.shape[0] != len(ids):
        raise ValueError(f"{len(ids)} ids for {memberships.shape[0]} rows of memberships")
    folder, memberships = Path(folder), _canonical(memberships)
    named = renumbered(memberships, community_ids)
    exports = [name for kind, name in EXPORTS.items() if kind in settings.exports]
    facts = {**summary, "exports": exports}
    guarded = facts.setdefault("guarded_ids", 0 if settings.exact_ids else len(formulas_among(ids)))
    summary_text = json.dumps(facts, indent=2, allow_nan=False, default=_plain) + "\n"
    names = [
        *exports,
        *([] if events is None else [EVENTS_FILE]),
        *level_files(summary),
        *RESULT_FILES,
    ]
    earlier = _earlier_extras(folder)
    stale = [name for name in earlier if name not in names]
    foreign = [x for x in level_files(summary) if x not in earlier and (folder / x).exists()]
    with replacing([folder / name for name in names]) as paths:
        drafts = dict(zip(names, paths, strict=True))
        write_communities(drafts["communities.txt"], ids, memberships)
        _write_memberships(drafts["memberships.csv"], ids, named, settings.exact_ids)
        if "parquet" in settings.exports:
            write_parquet(drafts[EXPORTS["parquet"]], ids, named)
        if "graphml" in settings.exports:
            write_graphml(drafts[EXPORTS["graphml"]], ids, named, graph)
        if events is not None:
            drafts[EVENTS_FILE].write_text(event_lines(None, events))
        _write_levels(drafts, ids, levels, summary.get("level"))
        drafts["summary.json"].write_bytes(summary_text.encode())
        for name in stale:
            _retire(folder, name)
        for name in foreign:
            _set_aside(folder, name, "was not this folder's result")
    if guarded:
        logger.info(
            f"Ids that a spreadsheet would run as formulas have a ' in front in CSV files: "
            f"{guarded:,}. --exact-ids leaves them as they are."
        )


def _separator(lines: list[str]) -> str:
    """A tab if there is any. Else a semicolon or comma if it, not a space, splits most lines."""
    if any("\t" in line for line in lines):
        return "\t"
    for mark in ";,":
        split = [line for line in lines if mark in line]
        if 2 * len(split) > len(lines) and 2 * sum(line.count(mark) for line in split) >= sum(
            line.strip().count(" ") for line in lines
        ):
            return mark
    return " "


def parse_communities(text: str, path: Path) -> list[list[str]]:
    """One community a line. Padding, quotes around ids and lines that begin with `# ` go."""
    numbered = enumerate(re.split(r"\r*\n|\r", text), 1)
    lines = {at: line for at, line in numbered if line.strip() and not line.startswith("# ")}
    separator = _separator(list(lines.values()))
    communities = []
    for number, line in lines.items():
        try:
            cells = line.split(separator)
            if '"' in line:
                cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        if cells[-1].endswith("\n"):
            raise InputError(f"{path}, line {number}: a quote is not closed on its line")
        if members := list(filter(None, map(str.strip, cells))):
            communities.append(list(map(unescape, members)) if "\\" in line else members)
    return communities


def read_communities(path: str | PathLike[str]) -> list[list[str]]:
    return parse_communities(read_text(Path(path)), Path(path))
