"""Two Dask workers against two threads, over several seeds: the seed sways the number of passes."""

from statistics import median

from benchmarks.cluster import run
from benchmarks.harness import generated, table
from tests.support.workers import local_cluster

SEEDS = (1, 2, 3)


def main() -> None:
    edges, rows, ratios = generated(1_000_000), [], []
    for seed in SEEDS:
        alone = run(edges, "--seed", seed, scored=False)
        with local_cluster(2, memory_limit=None) as local:
            spread = run(
                edges, "--seed", seed, "--scheduler", local.scheduler_address, scored=False
            )
        ratios.append(spread["fit_seconds"] / alone["fit_seconds"])
        fits = (
            f"{each['fit_seconds']:.1f} s, {each['refinement_passes']} passes"
            for each in (alone, spread)
        )
        rows.append((seed, *fits, f"{ratios[-1]:.2f}"))
    rows.append(("Median", None, None, f"{median(ratios):.2f}"))
    table("Two workers against two threads", ("Seed", "Threads", "Workers", "Ratio"), rows)
