"""A matrix, from whatever format, turned into edges."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clago_stream.graph.builder import EdgeBlock, Ids
from clago_stream.graph.formats.reading import Reading
from clago_stream.model.batch import UNWEIGHTED


def is_symmetric(matrix: Any) -> bool:
    if matrix.shape[0] != matrix.shape[1]:
        return False
    rows = matrix.tocsr()
    return not (rows != rows.T).nnz


def matrix_edges(
    file: Reading, matrix: Any, rows: Ids, columns: Ids | None, has_values: bool
) -> Iterator[EdgeBlock]:
    """`matrix` is in COO form. `columns` have ids of their own only if they are other nodes."""
    ids = rows if columns is None else file.two_sided(rows, columns)
    kept: Any = slice(None)
    if columns is None and is_symmetric(matrix):  # a mirror image is no repeat
        kept = (matrix.row <= matrix.col) | (matrix.data == 0)
    shift = 0 if columns is None else len(rows)
    ends = np.stack((matrix.row[kept], matrix.col[kept].astype(np.int64) + shift), axis=1)
    weights = UNWEIGHTED
    if has_values and not file.options.unweighted:
        if matrix.dtype.kind == "c":
            raise file.error("the values are complex: give --weight none")
        weights = matrix.data[kept].astype(np.float64)
        file.notes["weights"] = "the matrix's values"
    return file.declared_graph(ids, ends, weights)


def numbered_edges(
    file: Reading, matrix: Any, first_id: int, has_values: bool
) -> Iterator[EdgeBlock]:
    rows, columns = (np.arange(first_id, first_id + size) for size in matrix.shape)
    is_one_mode = len(rows) == len(columns) and not file.options.bipartite
    return matrix_edges(file, matrix, rows, None if is_one_mode else columns, has_values)
