"""Read a result's levels back, with gamma only where it is known exactly."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from clago_stream.errors import InputError
from clago_stream.output.files import parse_communities
from clago_stream.output.levels import HEADER, TABLE_FILE, level_file
from clago_stream.output.memberships import MAX_COMMUNITY
from clago_stream.output.text import read_text

_ROUNDING = 1e-5  # of a node's total gamma, which may have been kept in single precision


class Grouping(NamedTuple):
    """A column's number is its community's name. Without gamma, each membership is 1."""

    level: int | None
    memberships: csr_array
    has_gamma: bool = True
    parents: Mapping[int, int] = {}


class _Row(NamedTuple):
    parent: int | None
    size: int


def read_groupings(
    folder: Path, summary: dict[str, Any], ids: list[str], gamma: csr_array, encoding: str | None
) -> list[Grouping]:
    """The result's own, whose gamma is given, and then its other levels from the finest.

    Errors name files from the folder, since the page repeats them and may be mailed.
    """
    counts, own = summary.get("levels", []), summary.get("level")
    if not _are_numbers(counts) or not (own is None or _are_numbers([own], len(counts))):
        raise InputError('summary.json has no valid "levels" and "level"')
    if len(counts) == (own is not None):
        return [Grouping(None, gamma)]
    table = _read_table(folder, counts, encoding)
    names = [list(range(count)) for count in counts]
    if own is not None:
        names[own] = summary.get("community_ids", names[own])
        _check_own(gamma, names[own], table[own])

    places = {node: place for place, node in enumerate(ids)}
    groupings: list[Grouping] = []
    for level, rows in enumerate(table):
        parents = {
            name: names[level + 1][row.parent]
            for name, row in zip(names[level], rows, strict=True)
            if row.parent is not None
        }
        if level == own:
            groupings.append(Grouping(level, gamma, True, parents))
            continue
        members = _read_members(folder, level_file(level), rows, places, encoding)
        summed = _summed_gamma(groupings[-1], members) if groupings else None
        known = summed is not None
        groupings.append(Grouping(level, summed if known else members, known, parents))
    return [Grouping(None, gamma) if own is None else groupings.pop(own), *groupings]


def _are_numbers(values: Any, end: int = MAX_COMMUNITY + 1) -> bool:
    return isinstance(values, list) and all(type(n) is int and 0 <= n < end for n in values)


def _read(folder: Path, name: str, encoding: str | None) -> str:
    if not (folder / name).is_file():
        raise InputError(f"{name} is missing")
    try:
        return read_text(folder / name, encoding)
    except (InputError, OSError) as error:
        raise InputError(f"{name} cannot be read as text") from error


def _read_table(folder: Path, counts: list[int], encoding: str | None) -> list[list[_Row]]:
    reader = csv.reader(_read(folder, TABLE_FILE, encoding).splitlines())
    levels: list[dict[int, _Row]] = [{} for _ in counts]
    above = [*counts[1:], 0]
    try:
        if next(reader, None) != HEADER.strip().split(","):
            raise ValueError
        for cells in filter(any, reader):
            level, community, parent, size = cells
            at, row = int(level), _Row(int(parent) if parent else None, int(size))
            if not 0 <= at < len(counts) or (parent and not 0 <= int(parent) < above[at]):
                raise ValueError
            levels[at][int(community)] = row
    except (ValueError, csv.Error) as error:
        place = f"{TABLE_FILE}, line {max(reader.line_num, 1)}"
        raise InputError(f"{place}: expected {HEADER.strip()} of this result") from error
    if any(sorted(rows) != list(range(n)) for rows, n in zip(levels, counts, strict=True)):
        raise InputError(f"{TABLE_FILE} does not list the communities that summary.json counts")
    return [[rows[community] for community in sorted(rows)] for rows in levels]


def _check_own(gamma: csr_array, names: Any, rows: list[_Row]) -> None:
    if not _are_numbers(names) or len(names) != len(rows):
        raise InputError('summary.json has no valid "community_ids"')
    found, sizes = np.unique(gamma.indices, return_counts=True)
    listed = sorted(zip(names, (row.size for row in rows), strict=True))
    if listed != list(zip(found.tolist(), sizes.tolist(), strict=True)):
        raise InputError(f"memberships.csv does not have the communities that {TABLE_FILE} lists")


def _read_members(
    folder: Path, name: str, rows: list[_Row], places: dict[str, int], encoding: str | None
) -> csr_array:
    communities = parse_communities(_read(folder, name, encoding), Path(name))
    sizes = list(map(len, communities))
    if sizes != [row.size for row in rows]:
        raise InputError(f"{name} does not have the communities that {TABLE_FILE} lists")
    try:
        # memberships.csv spells out a lone surrogate.
        nodes = [
            places[node if node in places else node.encode(errors="backslashreplace").decode()]
            for members in communities
            for node in members
        ]
    except KeyError as error:
        raise InputError(f"{name} has a node that memberships.csv lacks") from error
    cells = np.array(nodes, np.int32), np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    return csr_array((np.ones(len(nodes)), cells), shape=(len(places), len(sizes)))


def _summed_gamma(below: Grouping, members: csr_array) -> csr_array | None:
    """The sum over children, unless a threshold, pruning or `--disjoint` makes that untrue."""
    if not below.has_gamma:
        return None
    links = np.array(list(below.parents.items()), np.int32).reshape(-1, 2).T
    shape = below.memberships.shape[1], members.shape[1]
    summed = below.memberships @ csr_array((np.ones(links.shape[1]), tuple(links)), shape=shape)
    is_whole = np.allclose(summed.sum(axis=1), np.diff(members.indptr) > 0, 0, _ROUNDING)
    return summed if is_whole and not ((summed != 0) != (members != 0)).nnz else None
