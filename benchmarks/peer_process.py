"""`python -m benchmarks.peer_process TOOL RESOLUTION THREADS LIMIT EDGES.npz ...`

One peer fits each graph, and saves its levels' memberships and its time as EDGES.found.npz. Nothing
of ours is imported, so that the process's memory is the peer's.
"""

import random
import re
import signal
import subprocess
import sys
import tempfile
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
    return [(np.arange(graph.vcount()), found.membership)], seconds


def infomap(saved: Any, limit: int) -> tuple[Any, float]:
    from infomap import Infomap

    search, nodes = Infomap(silent=True, seed=SEED), np.arange(int(saved["nodes"]))
    search.add_nodes(nodes.tolist())
    search.add_links(saved["ends"].T)
    _, seconds = timed(search.run, limit)
    paths = search.get_multilevel_modules()
    return [(nodes, level) for level in np.array([paths[node] for node in nodes]).T], seconds


def codeseg(saved: Any, limit: int, threads: int) -> tuple[Any, float]:
    """Its program reads a file, so the time is the one that it reports for the detection."""
    from codeseg.core import find_executable

    with tempfile.TemporaryDirectory() as folder:
        edges, found = Path(folder, "edges"), Path(folder, "found")
        np.savetxt(edges, saved["ends"].T, "%d", "\t")
        settings = f"-n 10 -e 0.3 -r 2 -g 1 -p {threads} -x -v".split()  # its package's defaults
        command = [find_executable(), "-i", edges, "-o", found, *settings]
        said = subprocess.check_output(command, text=True, timeout=limit)
        lines = enumerate(found.read_text().splitlines())
        pairs = [(int(node), community) for community, line in lines for node in line.split()]
    return [np.transpose(pairs)], float(re.findall(r"detection done in ([\d.]+)", said)[0])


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
        return [(np.arange(nodes), found.getPartition().getVector())], seconds
    cover = found.getCover()
    pairs = [(node, each) for node in range(nodes) for each in cover.subsetsOf(node)]
    return [np.transpose(pairs)], seconds


def main(tool: str, resolution: str, threads: str, limit: str, *files: str) -> None:
    for edges in map(Path, files):
        with np.load(edges) as saved:
            if tool == "leiden":
                levels, seconds = leiden(saved, int(limit))
            elif tool == "infomap":
                levels, seconds = infomap(saved, int(limit))
            elif tool == "codeseg":
                levels, seconds = codeseg(saved, int(limit), int(threads))
            else:
                levels, seconds = networkit(
                    saved, int(limit), tool, float(resolution), int(threads)
                )
        np.savez(answer_of(edges), levels=levels, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
