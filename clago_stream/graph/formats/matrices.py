"""Adjacency matrices, read by scipy: Matrix Market and `.npz`."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread

from clago_stream.graph.builder import EdgeBlock, Ids
from clago_stream.graph.formats.reading import Reading
from clago_stream.model.batch import UNWEIGHTED

_BANNER = re.compile(rb"\s*%+ ?matrixmarket(.*)", re.IGNORECASE)  # often written with one %


def _edges(file: Reading, matrix: Any, first_id: int, has_values: bool) -> Iterator[EdgeBlock]:
    height, width = matrix.shape
    rows, columns = (np.arange(first_id, first_id + size) for size in matrix.shape)
    ids: Ids = rows if height == width else file.two_sided(rows, columns)
    ends = np.stack((matrix.row, matrix.col + (0 if height == width else height)), axis=1)
    weights = UNWEIGHTED
    if has_values and not file.options.unweighted:
        if matrix.dtype.kind == "c":
            raise file.error("the values are complex: give --weight none")
        weights, file.notes["weights"] = matrix.data.astype(np.float64), "the matrix's values"
    yield from file.declared_graph(ids, ends, weights)


def read_mtx(file: Reading) -> Iterator[EdgeBlock]:
    text = file.whole_text()
    if banner := _BANNER.match(text):
        text = b"%%MatrixMarket" + banner[1].lower() + text[banner.end() :]
    try:
        height, width, entries, _, kind, symmetry = mminfo(io.BytesIO(text))
    except (ValueError, OverflowError) as error:
        raise file.error(f"not valid Matrix Market: {error}") from error
    file.check_declared(max(height, width), len(text))
    if entries > len(text):
        raise file.error(f"the header claims {entries:,} entries, in only {len(text):,} bytes")
    try:
        matrix = sparse.coo_array(mmread(io.BytesIO(text), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise file.error(f"not valid Matrix Market: {error}") from error
    if symmetry != "general":  # scipy has mirrored the entries, and those are not repeats
        matrix = sparse.tril(matrix)
    yield from _edges(file, matrix, 1, kind != "pattern")


def read_npz(file: Reading) -> Iterator[EdgeBlock]:
    try:
        matrix = sparse.load_npz(file.stream)  # which never unpickles
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # scipy's compiled loops trust the indices
        height, width = matrix.shape
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError, EOFError) as error:
        raise file.error(f"not a matrix saved by scipy.sparse.save_npz: {error}") from error
    stored = matrix.data.nbytes + getattr(matrix, "indptr", matrix.data).nbytes
    file.check_declared(max(height, width), stored)
    yield from _edges(file, matrix.tocoo(), 0, matrix.dtype != bool)
