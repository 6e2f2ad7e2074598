"""A reader for each file format. `detect.py` chooses between them."""

from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from clago_stream.graph.archives import name_of, opened
from clago_stream.graph.blocks import text_blocks
from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.detect import BINARY, detect
from clago_stream.graph.formats.reading import Agreed, Reading
from clago_stream.settings import ReadOptions

_TABLE = ("source", "target", "time", "weight", "bipartite")


class _Format(NamedTuple):
    """Format NAME is read by `read_NAME` in `module`, which is imported only then."""

    module: str
    flags: tuple[str, ...] = ()  # those of a table's that apply


_FORMATS = {
    "edges": _Format("edge_list", _TABLE),
    "parquet": _Format("parquet", _TABLE),
    "xlsx": _Format("workbook", _TABLE),
    "jsonl": _Format("json_lines", _TABLE),
    "json": _Format("json_document", _TABLE),
    "adjlist": _Format("adjacency", ("bipartite",)),
    "metis": _Format("adjacency"),
    "sif": _Format("sif"),
    "matrix": _Format("text_matrix", ("bipartite",)),
    "mtx": _Format("matrix_market", ("bipartite",)),
    "npz": _Format("npz", ("bipartite",)),
    "dl": _Format("ucinet", ("bipartite",)),
    "pajek": _Format("pajek", ("weight",)),
    "gml": _Format("with_igraph", ("weight",)),
    "graphml": _Format("graphml", ("weight",)),
    "gexf": _Format("gexf", ("weight",)),
}


def read_as(file: Reading, name: str) -> Generator[EdgeBlock, None, None]:
    module, flags = _FORMATS[name]
    if file.timed and "time" not in flags:
        raise file.error(f"{name} files have no times: give a table with a row for each edge")
    file.refuse_flags(
        (flag for flag in _TABLE if flag not in flags),
        f"this is read as {name}, which has no columns to choose; --format edges has",
    )
    yield from getattr(import_module(f"{__name__}.{module}"), f"read_{name}")(file)


def read_file(
    path: Path,
    options: ReadOptions,
    notes: dict[str, Any],
    timed: bool,
    agreed: Agreed,
) -> Generator[EdgeBlock, None, None]:
    with opened(path) as source:
        file = Reading(name_of(path), options, notes, timed, source.stream, agreed=agreed)
        name = options.format or source.format or BINARY.get(source.suffix)
        if source.format == "xlsx" and name in ("edges", "matrix"):
            name = "xlsx"  # the format given is then the sheet's
        with closing(text_blocks(file.name, file.stream, options.encoding, file.remark)) as blocks:
            if name not in (*BINARY.values(), "xlsx"):
                file.start_text(blocks)
            name = notes["format"] = name or detect(file, source.suffix)
            if name != "xlsx":
                file.refuse_flags(["sheet"], "this is no workbook")
            yield from read_as(file, name)
