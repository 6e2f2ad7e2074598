"""A result as Python objects: lists, dictionaries and other libraries' types."""

from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.fit.results import Result
from clago_stream.model.gamma import NO_COMMUNITY


def _library(name: str, method: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise ModuleNotFoundError(f"{method} needs {name}: pip install {name}", name=name) from None


def communities(ids: NDArray[Any], memberships: sp.csr_array) -> list[list[Any]]:
    columns = memberships.tocsc()
    members = ids[columns.indices].tolist()
    return [members[first:end] for first, end in pairwise(columns.indptr.tolist())]


def _by_node(result: Result) -> dict[Any, dict[int, float]]:
    rows = result.memberships
    pairs = list(zip(rows.indices.tolist(), rows.data.tolist(), strict=True))
    spans = zip(result.ids.tolist(), pairwise(rows.indptr.tolist()), strict=True)
    return {node: dict(pairs[first:end]) for node, (first, end) in spans}


def node_attributes(result: Result) -> dict[Any, dict[str, Any]]:
    return {
        node: {"community": label, "memberships": shares}
        for (node, shares), label in zip(
            _by_node(result).items(), result.labels.tolist(), strict=True
        )
    }


def frame(result: Result, library: str) -> Any:
    if library not in ("pandas", "polars"):
        raise InputError(f"library must be 'pandas' or 'polars', not {library!r}")
    module, rows = _library(library, "to_frame"), result.memberships
    lengths = np.diff(rows.indptr)
    nodes = np.repeat(np.arange(len(lengths)), np.maximum(lengths, 1))
    placed = lengths[nodes] > 0
    community, gamma = np.full(len(nodes), NO_COMMUNITY), np.zeros(len(nodes))
    community[placed], gamma[placed] = rows.indices, rows.data
    ids = result.ids[nodes]
    if library == "polars" and ids.dtype == object:
        is_text = all(isinstance(node, str) for node in result.ids)
        ids = module.Series(ids.tolist(), dtype=module.String if is_text else module.Object)
    return module.DataFrame({"node": ids, "community": community, "gamma": gamma})


def node_clustering(result: Result, graph: Any) -> Any:
    cdlib, used = _library("cdlib", "to_cdlib"), dict(result.summary["settings"])
    overlap = result.summary["overlapping_nodes"] > 0
    return cdlib.NodeClustering(
        list(filter(None, communities(result.ids, result.memberships))),
        graph,
        "CLAGO",
        used,
        overlap,
    )
