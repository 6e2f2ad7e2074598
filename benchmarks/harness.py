"""What the benchmarks share: generated graphs, measured processes and tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tabulate import tabulate

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("CLAGO_BENCHMARK_DATA", ROOT / "benchmarks" / "data"))
REFERENCE = Path(os.environ.get("CLAGO_TEST_GRAPHS", ROOT.parent / "shared" / "graphs"))

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def python(*arguments: object) -> Run:
    """Run Python in a process of its own, with its wall time and peak resident memory."""
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        sys.exit(done.stderr)
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Run(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output)


def clago(*arguments: object) -> Run:
    return python("-m", "clago_stream", *arguments)


def generated(nodes: int, *flags: object) -> Path:
    """The edge file of an LFR graph, made once. With no flags it has the paper's parameters."""
    prefix = DATA / "".join(map(str, ("lfr-", nodes, *flags)))
    edges = Path(f"{prefix}.edges.gz")
    if not edges.exists():
        clago("generate", "-o", prefix, "--nodes", nodes, "--seed", 1, *flags)
    return edges


def truth_of(edges: Path) -> Path:
    return edges.with_name(edges.name.removesuffix(".edges.gz") + ".cmty")


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def table(title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print Markdown, ready for docs/benchmarks.md."""
    text = tabulate(rows, headers, "github", floatfmt=".3f", intfmt=",")
    print(f"\n### {title}\n\n{text}", flush=True)
