"""`python -m benchmarks.peer_process TOOL RESOLUTION THREADS LIMIT EDGES.npz ...`

One peer fits each graph, and saves its memberships and time as EDGES.found.npz. Nothing of ours is
imported, so that the process's memory is the peer's.
"""

import random
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SEED = 1


def answer_of(edges: Path) -> Path:
    return edges.with_suffix(".found.npz")


def timed(fit: Callable[[], Any], limit: int) -> tuple[Any, float]:
    """An alarm with no handler ends the process, even inside a library's C++."""
    signal.alarm(limit)
    started = time.perf_counter()
    found = fit()
    signal.alarm(0)
    return found, time.perf_counter() - started


def leiden(saved: Any, limit: int) -> tuple[Any, float]:
    import igraph

    random.seed(SEED)
    graph = igraph.Graph(int(saved["nodes"]), saved["ends"].T)
    found, seconds = timed(lambda: graph.community_leiden("modularity"), limit)
    return (np.arange(graph.vcount()), found.membership), seconds


def networkit(
    saved: Any, limit: int, tool: str, resolution: float, threads: int
) -> tuple[Any, float]:
    import networkit as nk

    nk.setNumberOfThreads(threads)
    nk.setSeed(SEED, True)
    nodes = int(saved["nodes"])
    graph = nk.GraphFromCoo(tuple(saved["ends"].astype(np.uint64)), n=nodes)
    make = {
        "plm": lambda: nk.community.PLM(graph, refine=True, gamma=resolution),
        "map": lambda: nk.community.LouvainMapEquation(graph),
        "lfm": lambda: nk.community.LFM(graph, nk.scd.LFMLocal(graph)),
    }[tool]
    found, seconds = timed(lambda: make().run(), limit)
    if tool != "lfm":
        return (np.arange(nodes), found.getPartition().getVector()), seconds
    cover = found.getCover()
    pairs = [(node, each) for node in range(nodes) for each in cover.subsetsOf(node)]
    return np.transpose(pairs), seconds


def main(tool: str, resolution: str, threads: str, limit: str, *files: str) -> None:
    for edges in map(Path, files):
        with np.load(edges) as saved:
            if tool == "leiden":
                pairs, seconds = leiden(saved, int(limit))
            else:
                pairs, seconds = networkit(saved, int(limit), tool, float(resolution), int(threads))
        np.savez(answer_of(edges), pairs=pairs, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
