"""The edges in memory, on disk and on a local Dask cluster, in the same run."""

import json
import os
import signal
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from distributed import Client

from benchmarks.harness import REFERENCE, THREADS, capped, clago, generated, table, truth_of
from clago_stream.fit.cluster import shard
from tests.support.workers import local_cluster

HEADERS = (
    *("Graph", "Edges kept", "Fit s", "Fit / in memory", "Command s", "Passes", "ENMI"),
    *("Command MB", "Worker MB", "Sent to shuffle, MB", "Sent to fit, MB"),
)
KILL_AT = 20  # exchanges with the workers: about a third of a fit


def exchanges() -> int:
    """On a worker: how far its fit has come, or -1 while the graph is being read."""
    return max((replica._version for replica in shard._replicas.values()), default=-1)


def peak_megabytes() -> int:
    """On a worker. Unlike getrusage, this does not count what its parent held."""
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return round(int(kilobytes) * 1024 / 1e6)


def sent() -> int:
    return round(psutil.net_io_counters(pernic=True)["lo"].bytes_sent / 1e6)


@contextmanager
def watching(client: Client, kill: bool) -> Any:
    """Yield the loopback counter at the start, when the fit began and at the end."""
    counts, over = [sent()], threading.Event()

    def watch() -> None:
        while not over.wait(0.25):
            worker, reached = max(client.run(exchanges).items(), key=lambda each: each[1])
            if reached >= 0 and len(counts) == 1:
                counts.append(sent())
            if kill and reached >= KILL_AT:
                os.kill(client.run(os.getpid, workers=[worker])[worker], signal.SIGKILL)
            if reached >= (KILL_AT if kill else 0):
                return

    watcher, before = threading.Thread(target=watch), set(client.nthreads())
    watcher.start()
    try:
        yield counts
    finally:
        over.set()
        watcher.join()
    counts.append(sent())
    assert kill == (set(client.nthreads()) != before), "the wrong number of workers died"


def run(edges: Path, *flags: object, scored: bool = True) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        done = clago("run", edges, "-o", out, "--threads", THREADS, *flags)
        score = ("score", Path(out, "communities.txt"), truth_of(edges), "--json")
        scores = json.loads(clago(*score).output) if scored else {}
        summary = json.loads(Path(out, "summary.json").read_text())
    return summary | scores | {"seconds": done.seconds, "megabytes": round(done.megabytes)}


def on_workers(edges: Path, workers: int, kill: bool = False) -> dict[str, Any]:
    with local_cluster(workers, memory_limit=None) as local, Client(local) as client:
        with watching(client, kill) as counts:
            figures = run(edges, "--scheduler", local.scheduler_address)
        if not kill:
            traffic = (counts[1] - counts[0], counts[2] - counts[1])
            figures["cluster"] = (max(client.run(peak_megabytes).values()), *traffic)
    return figures


def rows_for(name: str, edges: Path, clusters: list[tuple[int, bool]]) -> list[tuple[Any, ...]]:
    with tempfile.TemporaryDirectory() as spill:
        runs = {"In memory": run(edges), "On disk": run(edges, "--spill-dir", spill)}
    for workers, kill in clusters:
        runs[f"Workers: {workers}" + ", one killed" * kill] = on_workers(edges, workers, kill)
    floor = runs["In memory"]["fit_seconds"]
    return [
        (
            f"{name}, {each['edges']:,} edges" if kept == "In memory" else "",
            *(kept, f"{each['fit_seconds']:.1f}", f"{each['fit_seconds'] / floor:.2f}"),
            *(f"{each['seconds']:.1f}", each["refinement_passes"], each["enmi"], each["megabytes"]),
            *each.get("cluster", (None,) * 3),
        )
        for kept, each in runs.items()
    ]


def main() -> None:
    on_workers(generated(10_000), 2)  # compiles the kernels
    rows, reference = [], REFERENCE / "lfr" / "overlap-100k-mu0.edges.gz"
    if reference.exists() and capped(100_000) == 100_000:
        rows += rows_for("overlap-100k-mu0", reference, [(2, False), (4, False), (4, True)])
    clusters = [(1, False), (2, False), (4, False), (2, True)]
    rows += rows_for(f"{capped(1_000_000):,} nodes", generated(1_000_000), clusters)
    table("Memory, disk and Dask", HEADERS, rows)
