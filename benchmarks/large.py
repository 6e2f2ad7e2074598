"""Ten million nodes: in memory, on disk and on two Dask workers. It needs about 16 GB."""

from benchmarks.cluster import HEADERS, rows_for
from benchmarks.harness import capped, generated, table

NODES = 10_000_000
SHAPE = (
    *("--mean-degree", 20, "--max-degree", 100, "--min-community", 100, "--max-community", 500),
    *("--mixing", 0.1, "--overlap", 0.2, "--memberships", 2),
)


def main() -> None:
    rows = rows_for(f"{capped(NODES):,} nodes", generated(NODES, *SHAPE), [(2, False)])
    table("Ten million nodes", HEADERS, rows)
