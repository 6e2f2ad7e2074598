"""Running the commands on toy graphs, which compiles their kernels for the types that they meet.

`python -m clago_stream.cli.rehearsal PART FOLDER` is a second process that compiles meanwhile.
"""

import gc
import logging
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from io import StringIO
from itertools import combinations
from pathlib import Path

from clago_stream.model.compiling import watching

# Two pairs of cliques, which make two levels.
_EDGES = [pair for first in range(0, 32, 8) for pair in combinations(range(first, first + 8), 2)]
_EDGES += [(node, node + 8) for node in (*range(6), *range(16, 22))] + [(0, 31)]


def _write(path: Path, row: Callable[[int, int], str]) -> Path:
    path.write_text("".join(row(*edge) + "\n" for edge in _EDGES))
    return path


def _overlap_stage(folder: Path) -> None:
    """The slowest kernels to compile, and the last that a fit needs."""
    import numpy as np

    from clago_stream.model.adjacency import Adjacency
    from clago_stream.model.batch import UNWEIGHTED, Batch
    from clago_stream.model.refine.cover import partition, widened
    from clago_stream.model.refine.objective import Prices
    from clago_stream.model.refine.passes import Passes
    from clago_stream.model.refine.search import Search
    from clago_stream.model.threads import Threads

    ends, threads = np.arange(2, dtype=np.int32), Threads(1)
    passes = Passes(Adjacency.of(Batch(ends, np.arange(3), 1 - ends, UNWEIGHTED)), threads)
    cover, prices = widened(partition(0 * ends, np.ones(2)), 2), Prices(2.0, 1.0, 0.5, 1.0)
    passes.propose(cover, prices)
    search = Search(passes, threads, cover, prices, 2, 0)
    search.split(passes.census(cover, prices), np.ones(1, np.bool_))


def _files(folder: Path) -> None:
    from clago_stream.cli.report import report
    from clago_stream.cli.run import run
    from clago_stream.cli.score import score

    graph, out = _write(folder / "graph.txt", "{} {}".format), folder / "out"
    named = _write(folder / "named.csv", lambda u, v: f"n{u},n{v},{1 + u % 3}.5")
    run(graph, output=out)
    run(graph, output=out, previous=out, spill_dir=folder)
    report(out, graph=graph)
    score(out, out / "communities.txt", graph=graph)
    run(named, output=out, passes=1)
    run(named, output=out, method="paper", k=2, restarts=2)
    report(out, graph=named)


def _streams(folder: Path) -> None:
    from clago_stream.cli.consume import consume
    from clago_stream.cli.finalize import finalize
    from clago_stream.cli.produce import produce

    graphs = "{} {}".format, lambda u, v: f"n{u} n{v} {1 + u % 3}"
    for number, row in enumerate(graphs):
        graph, log = _write(folder / "streamed.txt", row), folder / f"{number}.log"
        produce(graph, log=log, passes=1)
        produce(graph, log=log, edges=True)
        state, live = folder / f"state-{number}", folder / f"live-{number}"
        for _ in range(2):  # the second resumes
            consume(checkpoint_dir=state, log=log, until_end=True, summary_size=4)
        finalize(state, output=folder / "streamed", weight_scale="raw")
        finalize(state, output=folder / "streamed", log=log, spill_dir=folder)
        consume(checkpoint_dir=live, log=log, until_end=True, live=True)
        finalize(live, output=folder / "streamed")


def _changes(folder: Path) -> None:
    from clago_stream.cli.generate import generate
    from clago_stream.cli.track import track

    generate(output=folder / "planted", nodes=1000)
    contacts = _write(folder / "contacts.txt", lambda u, v: f"{u} {v} {(u + v) % 9}")
    track(contacts, output=folder / "tracked", window="7", step="1")
    track(contacts, output=folder / "tracked", half_life="0.01", step="4")


def _rest(folder: Path) -> None:
    """Kernels that only Python callers, Dask or large graphs reach."""
    import numpy as np

    from clago_stream.api.clago import Clago
    from clago_stream.model.refine.cover import commit, no_changes, partition, row_prints

    Clago().fit(_EDGES).partial_fit([(99, [0, 1, 2])]).place([0, 1])
    cover = partition(np.zeros(1, np.int32), np.ones(1))
    commit(cover, no_changes(0, 1))
    row_prints(cover.rows)


_EVERYTHING = (_files, _streams, _changes, _rest)
# The helper of `clago compile` works from the other end, and they meet in the middle.
_PARTS = {"fit": (_overlap_stage,), "rest": (_overlap_stage, *_EVERYTHING[:0:-1])}


def rehearse(folder: Path, scenes: tuple[Callable[[Path], None], ...] = _EVERYTHING) -> None:
    """`folder` is empty. Nothing is said but errors."""
    logging.disable(logging.WARNING)
    try:
        with redirect_stdout(StringIO()):
            for scene in scenes:
                scene(folder)
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def helped(part: str) -> Iterator[None]:
    """As soon as a kernel has to be compiled, let a second core compile this part."""
    stack, is_started = ExitStack(), False

    def start(is_compiling: bool) -> None:
        from clago_stream.model.threads import usable_cores

        nonlocal is_started
        if is_started or usable_cores() < 2:
            return
        is_started, quiet = True, subprocess.DEVNULL
        with suppress(OSError):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="clago-"))
            # -P: a file in the user's folder must not stand in for one of our imports.
            command = [sys.executable, "-P", "-m", __name__, part, folder]
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            stack.enter_context(helper)
            stack.callback(helper.kill)

    with stack, watching(start):
        yield


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as the command does
    rehearse(Path(sys.argv[2]), _PARTS[sys.argv[1]])
