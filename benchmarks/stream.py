"""What a checkpoint alone gives, and at what cost, beside `run` on the whole graph."""

import json
import logging
import shutil
import tempfile
from pathlib import Path
from statistics import mean, median

from scipy.sparse import csr_array

from benchmarks.cases import Case
from benchmarks.harness import THREADS, capped, clago, generated, table
from benchmarks.quality import reference
from clago_stream import load
from clago_stream.checkpoint.folder import read_newest
from clago_stream.fit.finalize import finalize
from clago_stream.fit.previous import Previous
from clago_stream.fit.results import Result
from clago_stream.graph.read import read_graph
from clago_stream.settings import FitSettings, SearchSettings
from tests.support.graphs import traded
from tests.support.streams import consume, produced

NODES, REPEATS = capped(1_000_000), 3
SETTINGS = FitSettings(search=SearchSettings(threads=THREADS))
SIZES = (8, 16, 24, 40)


def streamed(
    case: Case, folder: Path, passes: int, previous: Result | None = None, **flags: int
) -> Result:
    """Send that many more passes, and finalize from the checkpoint."""
    consume(produced(folder / "log", case.graph, passes), folder / "state", until_end=True, **flags)
    earlier = previous and Previous(previous.ids.tolist(), previous.memberships)
    return finalize(load(folder / "state").snapshot, SETTINGS, previous=earlier)


def by_id(result: Result) -> csr_array:
    return result.memberships[result.ids.argsort()]


def afresh(case: Case, passes: int, **flags: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        return streamed(case, Path(folder), passes, **flags)


def scores(case: Case) -> list[float]:
    counts, once, often = afresh(case, 5, summary_size=0), afresh(case, 1), afresh(case, 20)
    covers = (case.fit(), by_id(once), by_id(often), by_id(counts))
    return [*map(case.score, covers), once.summary["summaries"]["part_of_edges"]]


def quality(planted: list[Case]) -> None:
    rows = [[case.name, *scores(case)] for case in planted]
    for folder in ("real", "coarse", "weighted"):
        if found := [scores(case) for case in reference(folder, "onmi")]:
            rows.append(
                [f"`{folder}/`, mean ONMI of {len(found)}", *map(mean, zip(*found, strict=True))]
            )
    headers = ("Graph", "`run`", "1 pass", "20 passes", "Counts alone", "Part of the edges")
    table("From a checkpoint alone", headers, rows)


def sizes(planted: list[Case]) -> None:
    def marked(case: Case, size: int) -> str:
        result = afresh(case, 1, summary_size=size)
        return f"{case.score(by_id(result)):.3f}" + "*" * (
            not result.summary["summaries"]["enough"]
        )

    rows = [[case.name, *(marked(case, size) for size in SIZES)] for case in planted]
    table("ENMI by the size of the summaries", ("Graph", *map(str, SIZES)), rows)


def change(planted: list[Case]) -> None:
    rows = []
    for case in planted:
        changed = Case(case.name, *traded(case.graph, case.truth, 0.2))
        with tempfile.TemporaryDirectory() as folder:
            before = streamed(case, Path(folder), 1)
            after = streamed(changed, Path(folder), 1, before)
        kept = after.summary["kept_ids"] / before.summary["communities"]
        rows.append([case.name, changed.score(by_id(after)), kept])
    table("After a fifth of the nodes trade places", ("Graph", "ENMI", "Ids kept"), rows)


def cost(folder: Path) -> None:
    log, state, edges = folder / "log", folder / "state", generated(NODES)
    clago("produce", edges, "--log", log, "--passes", 1)
    rounds = []
    for _ in range(REPEATS):
        shutil.rmtree(state, ignore_errors=True)
        whole = clago("run", edges, "-o", folder / "run", "--threads", THREADS)
        reading = clago("consume", "--log", log, "--checkpoint-dir", state, "--until-end")
        ending = clago("finalize", state, "-o", folder / "out", "--threads", THREADS)
        rounds.append((whole, reading, ending))
    times = [median(each.seconds for each in runs) for runs in zip(*rounds, strict=True)]
    peaks = [round(max(each.megabytes for each in runs)) for runs in zip(*rounds, strict=True)]
    names = ("`run`", "`consume`, one pass", "`finalize`")
    rows = [(*row, row[1] / times[0]) for row in zip(names, times, peaks, strict=True)]
    rows.append(("Both", sum(times[1:]), None, sum(times[1:]) / times[0]))
    nodes = json.loads((folder / "out/summary.json").read_text())["nodes"]
    size = read_newest(state, with_arrays=False)[0].stat().st_size
    note = f"The checkpoint holds {size / nodes:.0f} bytes a node."
    table(f"Whole commands on {NODES:,} nodes", ("", "Seconds", "Peak MB", "To `run`"), rows, note)


def main() -> None:
    logging.getLogger("clago_stream").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        cost(Path(folder))
    edges = generated(NODES)
    planted = [Case.of_file(f"{NODES:,} nodes", read_graph(edges), edges)]
    planted += [case for case in reference("lfr", "enmi") if case.name.startswith("overlap")]
    quality(planted)
    sizes(planted[1:])
    change(planted)
