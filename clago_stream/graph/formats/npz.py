"""`.npz`: a matrix saved by scipy, or the CSR parts of one. Nothing is unpickled."""

from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

import numpy as np
from scipy import sparse

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.matrices import numbered_edges
from clago_stream.graph.formats.reading import Reading

_FAULTS = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    IndexError,
    OverflowError,
    MemoryError,
    EOFError,
    SyntaxError,
    TokenError,
)


def _from_parts(file: Reading, arrays: Any) -> Any:
    """Data sets for graph learning hold `adj_indptr` and so on, beside the nodes' features."""
    prefixes = [name.removesuffix("indptr") for name in arrays if name.endswith("indptr")]
    prefixes = [prefix for prefix in prefixes if prefix.lower().startswith("adj")] or prefixes
    if len(prefixes) != 1:
        raise ValueError(f"its arrays are {', '.join(arrays):.200}")
    [prefix] = prefixes
    starts, indices = arrays[f"{prefix}indptr"], arrays[f"{prefix}indices"]
    if starts.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise ValueError("its indices are not integers")
    values = arrays.get(f"{prefix}data", np.ones(len(indices), bool))
    shape = (
        arrays[f"{prefix}shape"].tolist() if f"{prefix}shape" in arrays else [len(starts) - 1] * 2
    )
    file.remark(f"the matrix from {prefix + 'indptr'!r:.60} and its parts")
    return sparse.csr_array((values, indices, starts), shape=tuple(shape))


def read_npz(file: Reading) -> Iterator[EdgeBlock]:
    try:
        if file.stream.peek(2)[:2] != b"PK":
            raise ValueError("it is no zip archive")
        with np.load(file.stream, allow_pickle=False) as arrays:
            matrix = None if "format" in arrays else _from_parts(file, arrays)
        if matrix is None:
            file.stream.seek(0)
            matrix = sparse.load_npz(file.stream)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # scipy's compiled loops trust the indices
        height, width = matrix.shape
        if matrix.dtype.kind not in "biufc":
            raise ValueError("its values are not numbers")
    except _FAULTS as error:
        cause = f"not a matrix saved by scipy.sparse.save_npz, nor the CSR parts of one: {error}"
        raise file.error(cause) from error
    stored = matrix.data.nbytes + getattr(matrix, "indptr", matrix.data).nbytes
    file.check_declared(max(height, width), stored)
    return numbered_edges(file, matrix.tocoo(), 0, matrix.dtype != bool)
