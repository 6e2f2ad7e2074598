"""The result files: `communities.txt`, `memberships.csv` and `summary.json`."""

import json
from collections.abc import Callable, Mapping
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.atomic import replacing
from clago_stream.errors import InputError
from clago_stream.graph.blocks import read_blocks
from clago_stream.output.escape import csv_field, escape, unescape

RESULT_FILES = ("communities.txt", "memberships.csv", "summary.json")

_NODES_AT_ONCE = 1 << 12  # their rows, as Python objects, stay in the cache
_ROW = "%s,%d,%.9g\n"  # nine digits keep a float32, the precision of bounded rows, exact
_UNPLACED_ROW = "%s,,\n"


def _create(path: Path) -> TextIO:
    # JSON records can carry lone surrogates, which UTF-8 cannot.
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def _protected(ids: NDArray[Any], protect: Callable[[str], str]) -> NDArray[Any]:
    """Integers need no protection, and are quicker to gather as they are."""
    if ids.dtype.kind in "iu":
        return ids
    return np.fromiter(map(protect, map(str, ids.tolist())), object, len(ids))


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
    ids = _protected(ids, escape)
    # A file with no tab is read as separated by spaces, so a lone id that holds one gets a tab.
    has_tabs = np.diff(members.indptr).max(initial=0) > 1
    with _create(Path(path)) as file:
        for start, end in pairwise(members.indptr.tolist()):
            line = "\t".join(map(str, ids[members.indices[start:end]].tolist()))
            file.write(line + ("\t\n" if not has_tabs and " " in line else "\n"))


def _membership_rows(ids: NDArray[Any], memberships: csr_array) -> str:
    """One format operation fills in all the rows, which spares a Python call for each."""
    counts = np.diff(memberships.indptr)
    nodes = np.repeat(np.arange(len(ids)), np.maximum(counts, 1))
    placed = counts[nodes] > 0
    widths = np.where(placed, 3, 1)
    firsts = np.cumsum(widths) - widths
    cells = np.empty(widths.sum(), object)
    cells[firsts] = _protected(ids, csv_field)[nodes]
    cells[firsts[placed] + 1] = memberships.indices
    cells[firsts[placed] + 2] = memberships.data
    template = "".join([_ROW * count or _UNPLACED_ROW for count in counts.tolist()])
    return template % tuple(cells.tolist())


def _write_memberships(path: Path, ids: NDArray[Any], memberships: csr_array) -> None:
    with _create(path) as file:
        file.write("node,community,gamma\n")
        for start in range(0, len(ids), _NODES_AT_ONCE):
            part = slice(start, start + _NODES_AT_ONCE)
            file.write(_membership_rows(ids[part], memberships[part]))


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a JSON value")


def write_result(
    folder: str | PathLike[str],
    ids: NDArray[Any],
    memberships: csr_array,
    summary: Mapping[str, Any],
    community_ids: NDArray[Any] | None = None,
) -> None:
    """Write all three files, or leave the earlier ones as they were.

    `memberships.csv` calls the columns by `community_ids`, if they are given.
    """
    if memberships.shape[0] != len(ids):
        raise ValueError(f"{len(ids)} ids for {memberships.shape[0]} rows of memberships")
    memberships = _canonical(memberships)
    summary_text = json.dumps(dict(summary), indent=2, allow_nan=False, default=_plain) + "\n"
    with replacing([Path(folder, name) for name in RESULT_FILES]) as drafts:
        communities_draft, memberships_draft, summary_draft = drafts
        write_communities(communities_draft, ids, memberships)
        _write_memberships(memberships_draft, ids, renumbered(memberships, community_ids))
        summary_draft.write_bytes(summary_text.encode())


def read_communities(path: str | PathLike[str]) -> list[list[str]]:
    """Read one community a line, plain or gzip. Tabs separate ids, or spaces if there are none."""
    content = b"".join(read_blocks(Path(path)))
    separator = "\t" if b"\t" in content else " "
    communities = []
    for number, line in enumerate(content.splitlines(), 1):
        try:
            members = list(filter(None, line.decode().split(separator)))
        except UnicodeDecodeError as error:
            raise InputError(f"{path}, line {number}: an id is not UTF-8 text") from error
        if members:
            communities.append(list(map(unescape, members)) if b"\\" in line else members)
    return communities
