"""The experiments of Kozdoba and Mannor (2015), by their method and by our default."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from statistics import mean, stdev

from matplotlib.figure import Figure
from scipy.sparse import csr_array

from benchmarks.cases import Case
from benchmarks.harness import DATA, DOCS, WRITE, capped, table
from clago_stream.evaluate.lfr import LfrSettings, paper_settings
from clago_stream.model.gamma import compact

PLOTS = (DOCS if WRITE else DATA) / "plots"

# Nodes: the paper's k and passes, and as many graphs as we have time for. The paper used ten.
SIZES = {1_000: (150, 15, 10), 10_000: (150, 15, 3), 100_000: (150, 15, 1), 1_000_000: (1500, 5, 1)}
# Nodes: the published ENMI, its deviation, and the planted and found communities.
TABLE_2 = {
    1_000: ("0.87 ± 0.02", 46.4, 48.6),
    10_000: ("0.93 ± <0.01", 75.6, 75.2),
    100_000: ("0.63 ± 0.01", 74.3, 149.7),
    1_000_000: ("0.77 ± <0.01", 759, 811),
}
TABLE_3 = {100_000: ("0.86 ± <0.01", 74.3, 74), 1_000_000: ("0.79 ± <0.01", 759, 773)}
TABLE_PRUNING, PLOT_PRUNING = 200, 20  # the paper's smallest sizes kept
GRAPHS_A_POINT = 2  # the paper used 20 for disjoint communities and 10 for overlapping ones
DISJOINT_SIZES = {"S": (10, 50), "B": (20, 100)}
PAPER, DEFAULT = "`--method paper`", "default"

Curves = dict[tuple[str, str], dict[float, list[float]]]
Fits = list[tuple[float, int, int]]  # ENMI, planted and found, for each graph


def instances(settings: LfrSettings, count: int) -> Iterator[Case]:
    return (Case.generate("", replace(settings, seed=seed)) for seed in range(1, count + 1))


def _figures(case: Case, cover: csr_array) -> tuple[float, int, int]:
    return case.score(cover), case.truth.shape[1], cover.shape[1]


def _summary(fits: Fits) -> tuple[str, str, str]:
    scores, planted, found = zip(*fits, strict=True)
    spread = f" ± {stdev(scores):.3f}" if len(fits) > 1 else ""
    return f"{mean(scores):.3f}{spread}", f"{mean(planted):.1f}", f"{mean(found):.1f}"


def tables() -> None:
    whole, pruned = [], []
    for nodes, (k, passes, count) in SIZES.items():
        paper, paper_pruned, default = [], [], []
        settings = paper_settings(capped(nodes))
        if nodes == 1_000:
            settings = replace(settings, min_community=40, max_community=80)
        for case in instances(settings, count):
            cover = case.fit(k, passes)
            paper.append(_figures(case, cover))
            paper_pruned.append(_figures(case, compact(cover, TABLE_PRUNING)))
            default.append(_figures(case, case.fit()))
        for rows, published, fits in ((whole, TABLE_2, paper), (pruned, TABLE_3, paper_pruned)):
            if nodes in published:
                rows += [
                    (nodes, "published", 10, *map(str, published[nodes])),
                    (capped(nodes), PAPER, count, *_summary(fits)),
                    (capped(nodes), DEFAULT, count, *_summary(default)),
                ]
    headers = ("Nodes", "Method", "Graphs", "ENMI", "Planted", "Found")
    table("The paper's Table 2", headers, whole)
    table("The paper's Table 3", headers, pruned)


def plot(title: str, name: str, curves: Curves) -> None:
    """Draw a panel for each kind of graph and a line for each method, and publish the values."""
    panels = list(dict.fromkeys(panel for panel, _ in curves))
    figure = Figure((max(6.5, 2.6 * len(panels)), 3.4), layout="constrained")
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    rows = []
    for (panel, method), points in curves.items():
        axes, scores = grid[panels.index(panel)], list(map(mean, points.values()))
        axes.plot(list(points), scores, marker="os^"[len(axes.lines)], label=method.strip("`"))
        axes.set(title=panel, xlabel="Mixing", ylim=(-0.03, 1.03))
        axes.grid(True, alpha=0.3)
        rows.append((panel, method, *scores))
    grid[0].set_ylabel("ENMI")
    figure.legend(handles=list(grid[0].lines), loc="outside lower center", ncols=3, frameon=False)
    PLOTS.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOTS / name, dpi=90)
    table(title, ("Graphs", "Method", *map(str, points)), rows, f"![{title}](../plots/{name})")


def disjoint_mixing() -> None:
    curves: Curves = defaultdict(lambda: defaultdict(list))
    for nodes in dict.fromkeys(map(capped, (1_000, 5_000))):
        for kind, sizes in DISJOINT_SIZES.items():
            panel = f"{nodes:,} nodes, {kind}"
            for mixing in (step / 10 for step in range(9)):
                settings = LfrSettings(nodes, 20, 50, *sizes, mixing, overlap=0)
                for case in instances(settings, GRAPHS_A_POINT):
                    for method, k in ((DEFAULT, None), (PAPER, case.truth.shape[1])):
                        curves[panel, method][mixing].append(case.score(case.fit(k, disjoint=True)))
    plot("ENMI against mixing, disjoint", "mixing-disjoint.png", curves)


def overlapping_mixing() -> None:
    curves: Curves = defaultdict(lambda: defaultdict(list))
    nodes, (k, passes, _) = capped(10_000), SIZES[10_000]
    for mixing in (step / 10 for step in range(8)):
        for case in instances(paper_settings(nodes, mixing), GRAPHS_A_POINT):
            covers = {DEFAULT: case.fit(), PAPER: case.fit(k, passes)}
            covers[f"`--method paper --min-size {PLOT_PRUNING}`"] = compact(
                covers[PAPER], PLOT_PRUNING
            )
            for method, cover in covers.items():
                curves[f"{nodes:,} nodes", method][mixing].append(case.score(cover))
    plot("ENMI against mixing, overlapping", "mixing-overlapping.png", curves)


def main() -> None:
    disjoint_mixing()
    overlapping_mixing()
    tables()
