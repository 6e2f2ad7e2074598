"""What the benchmarks share: generated graphs, measured processes and tables."""

import os
import platform
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from tabulate import tabulate

from clago_stream.model.threads import usable_cores
from tests.support.apache_kafka import JARS

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("CLAGO_BENCHMARK_DATA", ROOT / "benchmarks" / "data"))
REFERENCE = Path(os.environ.get("CLAGO_TEST_GRAPHS", ROOT.parent / "shared" / "graphs"))
DOCS = ROOT / "docs"
WRITE = os.environ.get("CLAGO_BENCHMARK_WRITE") == "1"
MAX_NODES = int(os.environ.get("CLAGO_BENCHMARK_NODES") or 0)  # 0 is no cap
THREADS = 2  # for every tool that can use them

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


class OutOfTime(Exception):
    """A process was ended by the alarm that it had set."""


def capped(nodes: int) -> int:
    return min(nodes, MAX_NODES or nodes)


def within_cap(name: str, nodes: int) -> bool:
    """For a graph that cannot shrink. Says so if it is left out."""
    if capped(nodes) < nodes:
        print(f"Skipped: {name} has more nodes than CLAGO_BENCHMARK_NODES.")
    return capped(nodes) == nodes


def has_apache_kafka() -> bool:
    if not JARS:
        print("Skipped: no Apache Kafka. `make benchmark` fetches it if Maven is installed.")
    return bool(JARS)


def python(*arguments: object) -> Run:
    """Run Python in a process of its own, with its wall time and peak resident memory."""
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    if done.returncode == -signal.SIGALRM % 256:
        raise OutOfTime
    if done.returncode:
        sys.exit(done.stderr or f"{arguments} ended with status {done.returncode}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Run(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output)


def clago(*arguments: object) -> Run:
    return python("-m", "clago_stream", *arguments)


def generated(nodes: int, *flags: object) -> Path:
    """The edge file of an LFR graph, made once. With no flags it has the paper's parameters."""
    nodes = capped(nodes)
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


def _between(page: str, marker: str, text: str) -> str:
    opening, closing = f"<!-- {marker} -->", f"<!-- /{marker} -->"
    before, _, rest = page.partition(opening)
    return f"{before}{opening}\n{text}\n{closing}{rest.partition(closing)[2]}"


def publish(marker: str, text: str) -> None:
    """Print Markdown. If asked, also put it between its markers, on whichever page has them."""
    print(f"\n{text}", flush=True)
    if not WRITE:
        return
    for path in (DOCS / "benchmarks").glob("*.md"):
        if f"<!-- /{marker} -->" in (page := path.read_text("utf-8")):
            path.write_text(_between(_between(page, marker, text), "machine", machine()), "utf-8")
            return
    sys.exit(f"no page has <!-- {marker} --> and <!-- /{marker} -->: add them where it belongs")


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def table(
    title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]], note: str = ""
) -> None:
    """Publish a table under the title's marker: "The paper's Table 2" has `the-papers-table-2`."""
    marker = "-".join(re.findall(r"[a-z0-9]+", re.sub("[,']", "", title.lower())))
    cells = [list(map(cell, row)) for row in rows]
    text = tabulate(cells, headers, "github", disable_numparse=True)
    publish(marker, f"### {title}\n\n{text}\n\n{note}".rstrip())


def machine() -> str:
    """The hardware and versions."""
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpu_info.read_text() if cpu_info.exists() else "")
    packages = ("clago-stream", "numba", "numpy", "scipy", "networkit", "igraph", "kafka-python")
    packages += ("distributed",)
    return (
        f"{model[1] if model else platform.machine()}, {usable_cores()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}. "
        f"Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}."
        + (f" A smoke run: no graph has over {MAX_NODES:,} nodes." if MAX_NODES else "")
    )
