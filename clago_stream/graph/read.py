"""Read a graph from a file, a folder of parts or standard input. docs/formats.md has the rules."""

from collections.abc import Generator, Iterator
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.graph.archives import STANDARD_INPUT, name_of
from clago_stream.graph.builder import NO_IDS, EdgeBlock, build_disk_graph, build_graph
from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.formats import read_file
from clago_stream.graph.formats.reading import Agreed
from clago_stream.graph.graph import Graph
from clago_stream.graph.notes import announce
from clago_stream.graph.weights import negative_edges, summands
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.settings import DETECT, ReadOptions


def edge_files(path: str | PathLike[str]) -> list[Path]:
    """A folder's parts, in order, without markers such as _SUCCESS. A file is its own only part."""
    path = Path(path)
    if str(path) == STANDARD_INPUT or not path.is_dir():
        return [path]
    parts = [
        part
        for part in sorted(path.rglob("*"))
        if part.is_file()
        and part.suffix != ".crc"
        and not any(name.startswith(("_", ".")) for name in part.relative_to(path).parts)
    ]
    if not parts:
        raise InputError(f"cannot read {path}: the folder has no Parquet or CSV parts")
    return parts


def _weighed(block: EdgeBlock, options: ReadOptions, notes: dict[str, Any]) -> Iterator[EdgeBlock]:
    """The block as `--negative` and `--repeats` want it. The ends of a dropped edge stay nodes."""
    if (negative := negative_edges(block.weights, notes)) is not None:
        is_text = isinstance(block.ends, list)
        pairs = np.array(block.ends, object if is_text else None).reshape(-1, 2)
        parts = pairs[negative].ravel(), pairs[~negative].ravel()
        dropped, kept = (part.tolist() if is_text else part for part in parts)
        yield EdgeBlock(NO_IDS, UNWEIGHTED, dropped)
        times = block.times[~negative] if len(block.times) else block.times
        block = EdgeBlock(kept, block.weights[~negative], block.nodes, times)
    yield block._replace(weights=summands(block.weights, len(block.ends) // 2, options))


def read_edges(
    path: str | PathLike[str],
    notes: dict[str, Any] | None = None,
    options: ReadOptions = DETECT,
    *,
    timed: bool = False,
    agreed: Agreed | None = None,
) -> Generator[EdgeBlock, None, None]:
    """Yield the edges, with their times if `timed`, and fill `notes` with how they were read.

    A part may be empty, so it is for the caller to refuse a graph with no edges.
    """
    notes = {} if notes is None else notes
    first_of_kind: dict[bool, Path] = {}
    agreed = {} if agreed is None else agreed
    for part in edge_files(path):
        with closing(read_file(part, options, notes, timed, agreed)) as blocks:
            for block in blocks:
                if len(block.ends):
                    first_of_kind.setdefault(len(block.weights) > 0, part)
                if len(first_of_kind) > 1:
                    raise InputError(
                        f"{name_of(first_of_kind[True])} has weights, but earlier or later edges "
                        f"in {name_of(first_of_kind[False])} have none: give --weight none"
                    )
                yield from _weighed(block, options, notes)


def no_edges(path: str | PathLike[str], notes: dict[str, Any]) -> InputError:
    name = name_of(Path(path))
    if "negative_weights" in notes:
        return InputError(f"{name} has no edges but those of negative weight")
    return InputError(f"{name} has no edges: it is empty, or holds only comments or a header")


def some_edges(
    path: str | PathLike[str], blocks: Iterator[EdgeBlock], notes: dict[str, Any]
) -> Iterator[EdgeBlock]:
    """Pass the blocks on, and refuse the file at their end if none had an edge."""
    found = False
    for block in blocks:
        found = found or len(block.ends) > 0
        yield block
    if not found:
        raise no_edges(path, notes)


def read_graph(path: str | PathLike[str], options: ReadOptions = DETECT) -> Graph:
    """Ids come out sorted: as int64 if all are canonical integers, and otherwise as text."""
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options)) as blocks:
        graph = build_graph(some_edges(path, blocks, notes), options.adds_repeats)
    graph.notes.update(notes)
    announce(path, graph.notes, graph.ids, graph.edge_count, options)
    return graph


def read_disk_graph(
    path: str | PathLike[str], folder: Path, options: ReadOptions = DETECT
) -> DiskGraph:
    """As `read_graph`, with the edges in temporary files in `folder`. The caller closes it."""
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options)) as blocks:
        graph = build_disk_graph(some_edges(path, blocks, notes), folder, options.adds_repeats)
    graph.notes.update(notes)
    announce(path, graph.notes, graph.ids, graph.edge_count, options)
    return graph
