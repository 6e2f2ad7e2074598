"""Live clustering on real graphs: what it notices, what it leaves alone, and how soon."""

from functools import partial
from statistics import median

from benchmarks.cases import Case
from benchmarks.harness import REFERENCE, THREADS, seconds, table, within_cap
from benchmarks.peers import PLM, peers_on
from clago_stream.graph.read import read_graph
from clago_stream.records.edits import ADD, REMOVE
from tests.support.changes import Changing

TOGGLES, SPAM_EDGES, CHANGES, BATCHES = 2000, 5000, 1000, 20
DBLP = "formats/com-dblp.ungraph.txt.gz"


def cases(*files: str) -> list[Case]:
    if missing := [name for name in files if not (REFERENCE / name).exists()]:
        print(f"Skipped: {REFERENCE} lacks {', '.join(missing)}.")
    graphs = {name: read_graph(REFERENCE / name) for name in files if name not in missing}
    named = [Case(name.split("/")[1].split(".")[0], graph, None) for name, graph in graphs.items()]
    return [case for case in named if within_cap(case.name, case.graph.node_count)]


def cliques() -> None:
    rows = []
    for case in cases(
        "temporal/collegemsg.txt.gz", "real/polblogs.edges.gz", "coarse/lastfm-asia.edges.gz"
    ):
        fit = case.fit()
        kinds = [(size, new) for new in (False, True) for size in (10, 20)]
        found = [
            sum(Changing(case.graph, fit, seed).grow_clique(*kind) for seed in range(3))
            for kind in kinds
        ]
        rows.append((case.name, *map(int, found)))
    table("Cliques found, of three", ("Graph", "10 old nodes", "20 old", "10 new", "20 new"), rows)


def stillness() -> None:
    rows = []
    for case in cases(
        "real/email-eu-core.edges.gz",
        "real/fb-1912.edges.gz",
        "real/ppi-krogancore.edges.gz",
        "real/fb-414.edges.gz",
        "coarse/lastfm-asia.edges.gz",
    ):
        fit = case.fit()
        rows.append(
            (
                case.name,
                Changing(case.graph, fit).toggle(TOGGLES),
                Changing(case.graph, fit).cancel_out(0.01),
            )
        )
    table(
        "Changes that cancel out",
        ("Graph", "Lowest ONMI to the start", "Published for 1% at once"),
        rows,
    )


def restoring(changing: Changing) -> float:
    """Each batch removes random edges, and puts back those that the batch before removed."""
    chosen = changing.some_edges((BATCHES + 1) * CHANGES // 2).reshape(BATCHES + 1, -1, 2)
    changing.update((REMOVE, chosen[0]))
    steps = (((ADD, chosen[at]), (REMOVE, chosen[at + 1])) for at in range(BATCHES))
    return median(seconds(changing.update, *step) for step in steps)


def rewiring(changing: Changing) -> float:
    """Each batch removes random edges for good, and joins as many random pairs."""
    gone = changing.some_edges(BATCHES * CHANGES // 2).reshape(BATCHES, -1, 2)
    new = changing.random.integers(changing.graph.node_count, size=gone.shape)
    steps = (((ADD, new[at]), (REMOVE, gone[at])) for at in range(BATCHES))
    return median(seconds(changing.update, *step) for step in steps)


def large() -> None:
    rows = []
    for case in cases(DBLP, "large/gowalla.edges.gz"):
        fresh = partial(Changing, case.graph, case.fit(), threads=THREADS)
        moved = fresh().add_spammer(SPAM_EDGES)
        times = [restoring(fresh()), rewiring(fresh())]
        with peers_on([case]) as peers:
            plm = median(peers.run(PLM)[0].seconds for _ in range(3))
        cells = (f"{1e3 * each:.0f} ms, {plm / each:.0f}x" for each in times)
        rows.append((case.name, moved, f"{1e3 * plm:.0f} ms", *cells))
    headers = ("Graph", "Moved by one account", "PLM again", "Put back", "Rewired")
    table("Large real graphs", headers, rows)


def main() -> None:
    cliques()
    stillness()
    large()
