"""Time and memory as graphs grow, beside PLM in the same run."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.cases import Case, read_cover
from benchmarks.harness import THREADS, Run, capped, clago, generated, table, within_cap
from benchmarks.peers import LEIDEN, LFM, MAP_EQUATION, PLM, Outcome, Peer, peers_on, plm_at
from clago_stream.graph.read import read_graph

# Where a search would take minutes, PLM gets one resolution that is good at a million nodes.
FINE_PLM = plm_at(20)
# Nodes: the peers besides PLM, and whether to search for PLM's resolution.
SIZES = {
    100_000: ((MAP_EQUATION, LEIDEN, LFM), True),
    300_000: ((), False),
    1_000_000: ((FINE_PLM, MAP_EQUATION), False),
}
WARM_UP_NODES = 10_000  # enough edges to compile the kernels that only large graphs use

GROWTH = (
    *("Graph", "Edges", "Read s", "Fit s", "Command s", "Peak MB", "ENMI"),
    *("Fit ns per edge", "Bytes per edge", "PLM s", "Fit / PLM"),
)
BESIDE = ("Graph", "Tool", "Fit s", "Peak MB", "Communities", "ENMI", "With gamma")


def ours(edges: Path, case: Case) -> tuple[Run, dict[str, Any], float | None]:
    with tempfile.TemporaryDirectory() as folder:
        run = clago("run", edges, "-o", folder, "--threads", THREADS)
        summary = json.loads(Path(folder, "summary.json").read_text())
        return run, summary, case.score(read_cover(Path(folder, "communities.txt"), case.graph))


def peer_line(outcome: Outcome) -> tuple[object, ...]:
    if outcome.cover is None:
        return outcome.peer.name, outcome.peer.out_of_time, None, None, None, None
    costs = f"{outcome.seconds:.2f}", round(outcome.megabytes)
    return outcome.peer.name, *costs, outcome.cover.shape[1], outcome.score, outcome.with_gamma


def measure(
    name: str, edges: Path, others: tuple[Peer, ...], tune: bool
) -> tuple[list[Any], list[Any]]:
    """The graph's rows for both tables."""
    started = time.perf_counter()
    graph = read_graph(edges)
    reading = time.perf_counter() - started
    if not within_cap(name, graph.node_count):
        return [], []
    case = Case.of_file(name, graph, edges)
    run, summary, enmi = ours(edges, case)
    with peers_on([case]) as peers:
        outcomes = peers.run(PLM)
        outcomes += peers.tuned(outcomes) if tune else []
        outcomes += [peers.run(peer)[0] for peer in others]
    fit, plm, count = summary["fit_seconds"], outcomes[0].seconds, graph.edge_count
    peak = round(run.megabytes)
    growth = (
        *(name, count, *(f"{each:.2f}" for each in (reading, fit, run.seconds)), peak, enmi),
        *(round(1e9 * fit / count), round(1e6 * run.megabytes / count)),
        *((f"{plm:.2f}", f"{fit / plm:.2f}") if plm else (PLM.out_of_time, None)),
    )
    beside = [(name, "**clago**", f"{fit:.2f}", peak, summary["communities"], enmi, None)]
    return [growth], beside + [("", *peer_line(outcome)) for outcome in outcomes]


def main() -> None:
    small = generated(WARM_UP_NODES)
    ours(small, Case.of_file("warm-up", read_graph(small), small))
    graphs = [(f"LFR, {capped(n):,} nodes", generated(n), *plan) for n, plan in SIZES.items()]
    results = [measure(*graph) for graph in graphs]
    table("Growth with the graph", GROWTH, [row for rows, _ in results for row in rows])
    table("Large graphs beside the peers", BESIDE, [row for _, rows in results for row in rows])
