"""Our default settings, with no k, beside the peers on graphs with known communities."""

from collections.abc import Iterator
from statistics import mean
from typing import NamedTuple

from benchmarks.cases import Case
from benchmarks.harness import REFERENCE, cell, table, within_cap
from benchmarks.peers import CODESEG, INFOMAP, LEIDEN, LFM, MAP_EQUATION, PLM, Outcome, peers_on
from clago_stream.evaluate.lfr import LfrSettings
from clago_stream.graph.read import read_graph

LFM_LIMIT = 3  # seconds: each overrun costs this much, and there are many graphs
TIE = 0.005  # a smaller lead disappears when scores are quoted to two places

# Nodes, mean and largest degree, smallest and largest community, mixing, overlap, memberships.
FRESH = {
    "small": LfrSettings(300, 12, 30, 15, 40, 0.2, 0.2, 2, seed=10),
    "sparse": LfrSettings(20_000, 8, 40, 10, 60, 0.2, 0.1, 2, seed=11),
    "hubs": LfrSettings(8_000, 25, 300, 30, 600, 0.3, 0.3, 2, seed=12),
    "many-memberships": LfrSettings(4_000, 50, 120, 40, 120, 0.1, 0.2, 6, seed=13),
    "all-overlap": LfrSettings(3_000, 30, 60, 30, 100, 0.2, 1.0, 2, seed=14),
    "disjoint-large": LfrSettings(10_000, 12, 60, 300, 900, 0.4, 0.0, 1, seed=15),
}


class Row(NamedTuple):
    case: Case
    ours: float
    disjoint: float | None
    peers: dict[str, Outcome]


def reference(folder: str, measure: str, only: tuple[str, ...] = ()) -> Iterator[Case]:
    files = sorted((REFERENCE / folder).glob("*.edges.gz"))
    if not files:
        print(f"Skipped: {REFERENCE / folder} has no graphs. Set CLAGO_TEST_GRAPHS.")
    for edges in (each for each in files if each.name.startswith(only or "")):
        graph, name = read_graph(edges), edges.name.removesuffix(".edges.gz")
        if within_cap(name, graph.node_count):
            yield Case.of_file(name, graph, edges, measure)


def measured(cases: list[Case]) -> dict[Case, Row]:
    with peers_on(cases) as peers:
        columns = {PLM.name: peers.run(PLM)}
        columns["PLM, tuned"] = peers.tuned(columns[PLM.name])
        for peer in (MAP_EQUATION, INFOMAP, LEIDEN, CODESEG, LFM._replace(limit=LFM_LIMIT)):
            columns[peer.name] = peers.run(peer)
    return {
        case: Row(
            case,
            case.score(case.fit()),
            case.score(case.fit(disjoint=True)) if case.name.startswith("disjoint") else None,
            {name: outcomes[place] for name, outcomes in columns.items()},
        )
        for place, case in enumerate(cases)
    }


def mean_scores(outcomes: list[Outcome]) -> str:
    """The mean score, then that with the gamma step. An overrun leaves no mean."""
    if any(outcome.cover is None for outcome in outcomes):
        return outcomes[0].peer.out_of_time
    columns = zip(*((each.score, each.with_gamma) for each in outcomes), strict=True)
    return " / ".join(cell(mean(scores)) for scores in columns if None not in scores)


def line(name: str, rows: list[Row]) -> list[object]:
    peers = (mean_scores([row.peers[peer] for row in rows]) for peer in rows[0].peers)
    return [name, mean(row.ours for row in rows), *peers]


def scores(title: str, rows: list[Row], with_mean: bool) -> None:
    headers = ["Graph", "clago", *rows[0].peers]
    lines = [line(row.case.name, [row]) for row in rows]
    if with_mean:
        lines.append(line(f"**Mean of all {len(rows)}**", rows))
        done = [row for row in rows if all(each.cover is not None for each in row.peers.values())]
        if 0 < len(done) < len(rows):
            lines.append(line(f"Mean of the {len(done)} that every tool finished", done))
    elif any(row.disjoint is not None for row in rows):
        headers.insert(2, "`--disjoint`")
        for cells, row in zip(lines, rows, strict=True):
            cells.insert(2, row.disjoint)
    table(title, headers, lines)


def losses(rows: list[Row]) -> None:
    lines = []
    for row in rows:
        ahead = {name: each for name, each in row.peers.items() if each.best > row.ours + TIE}
        winners = [
            f"{name}{'' if each.score == each.best else ' + gamma'} {each.best:.3f}"
            for name, each in sorted(ahead.items(), key=lambda item: -item[1].best)
        ]
        if winners:
            lines.append((row.case.name, row.ours, row.disjoint, "; ".join(winners)))
    note = f"A peer leads the default by over {TIE} on {len(lines)} of {len(rows)} graphs."
    table("Where we lose", ("Graph", "clago", "`--disjoint`", "Ahead of the default"), lines, note)


def main() -> None:
    real = list(reference("real", "onmi"))
    groups = {
        "Reference LFR graphs, ENMI": list(reference("lfr", "enmi")),
        "Real graphs, ONMI": real,
        "Fresh LFR graphs, ENMI": [
            Case.generate(name, each)
            for name, each in FRESH.items()
            if within_cap(name, each.nodes)
        ],
    }
    rows = measured([case for cases in groups.values() for case in cases])
    for title, cases in groups.items():
        if cases:
            scores(title, [rows[case] for case in cases], with_mean=cases is real)
    losses(list(rows.values()))
