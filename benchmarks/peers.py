"""Other tools, each in a process of its own, with the paper's gamma step on their partitions."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from benchmarks.cases import Case
from benchmarks.harness import THREADS, OutOfTime, python
from benchmarks.peer_process import answer_of
from clago_stream.model import gamma


class Peer(NamedTuple):
    name: str
    tool: str
    limit: int = 120  # seconds for one fit: over twice the slowest partition of a million nodes
    resolution: float = 1

    @property
    def overlaps(self) -> bool:
        return self.tool in ("lfm", "codeseg")

    @property
    def out_of_time(self) -> str:
        return f"over {self.limit} s"


PLM = Peer("PLM", "plm")
MAP_EQUATION = Peer("Map equation", "map")
LEIDEN = Peer("Leiden", "leiden")
INFOMAP = Peer("Infomap", "infomap")
CODESEG = Peer("CoDeSEG", "codeseg")
LFM = Peer("LFM", "lfm", limit=20)  # it overruns on most large graphs, and each costs the limit
RESOLUTIONS = (0.5, 2, 5, 20, 50)  # tried besides the default of 1


class Outcome(NamedTuple):
    """What a peer found. With no cover, it ran out of time.

    `megabytes` is the peak of its process, and is given only if that fitted no other graph.
    """

    peer: Peer
    cover: csr_array | None = None
    seconds: float | None = None
    megabytes: float | None = None
    score: float | None = None
    with_gamma: float | None = None

    @property
    def best(self) -> float:
        return max(self.score or 0.0, self.with_gamma or 0.0)


def plm_at(resolution: float) -> Peer:
    return PLM._replace(name=f"PLM, resolution {resolution:g}", resolution=resolution)


def _outcome(peer: Peer, case: Case, answer: Path, megabytes: float | None) -> Outcome:
    """Of a peer with levels, the one that best matches the known communities."""
    with np.load(answer) as saved:
        levels, seconds = saved["levels"], float(saved["seconds"])
    answer.unlink()
    outcomes = (_scored(peer, case, *pairs) for pairs in levels)
    best = max(outcomes, key=lambda each: each.score or 0.0)
    return best._replace(seconds=seconds, megabytes=megabytes)


def _scored(peer: Peer, case: Case, nodes: np.ndarray, numbers: np.ndarray) -> Outcome:
    labels = np.unique(numbers, return_inverse=True)[1].astype(np.int32)
    shape = case.graph.node_count, labels.max() + 1
    cover, widened = csr_array((np.ones(len(nodes)), (nodes, labels)), shape), None
    if not peer.overlaps and case.truth is not None:
        widened = gamma.gamma(gamma.links_into(case.graph.batch(), labels), gamma.PAPER_ALPHA)
    return Outcome(peer, cover, None, None, case.score(cover), case.score(widened))


class Peers:
    """Runs peers on the same graphs, which are saved once as arrays that load quickly."""

    def __init__(self, cases: Sequence[Case], folder: Path) -> None:
        self._files = {case: folder / f"{place}.npz" for place, case in enumerate(cases)}
        for case, file in self._files.items():
            graph = case.graph
            sources = np.repeat(graph.batch().nodes, np.diff(graph.starts))
            once = sources < graph.neighbours
            np.savez(file, nodes=graph.node_count, ends=[sources[once], graph.neighbours[once]])

    def run(self, peer: Peer) -> list[Outcome]:
        """One process takes all the graphs. If one overruns, another goes on after it."""
        settings = peer.tool, peer.resolution, THREADS, peer.limit
        waiting, megabytes = list(self._files.values()), None
        while waiting:
            try:
                run = python("-m", "benchmarks.peer_process", *settings, *waiting)
                waiting, megabytes = [], run.megabytes if len(self._files) == 1 else None
            except OutOfTime:
                waiting = [file for file in waiting if not answer_of(file).exists()][1:]
        return [
            _outcome(peer, case, answer, megabytes)
            if (answer := answer_of(file)).exists()
            else Outcome(peer)
            for case, file in self._files.items()
        ]

    def tuned(self, default: Sequence[Outcome]) -> list[Outcome]:
        """For each graph, PLM at the resolution that best matches the known communities."""
        tries = [self.run(plm_at(resolution)) for resolution in RESOLUTIONS]
        default = [outcome._replace(peer=plm_at(PLM.resolution)) for outcome in default]
        return [max(each, key=lambda one: one.best) for each in zip(default, *tries, strict=True)]


@contextmanager
def peers_on(cases: Sequence[Case]) -> Iterator[Peers]:
    with tempfile.TemporaryDirectory() as folder:
        yield Peers(cases, Path(folder))
