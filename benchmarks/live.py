"""Tracking quality, the cost of a change, and `consume --live` on a followed log."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import mean, median

import msgpack
import numpy as np
import psutil

from benchmarks.cases import Case
from benchmarks.harness import REFERENCE, THREADS, capped, clago, generated, seconds, table
from benchmarks.peers import MAP_EQUATION, PLM, peers_on
from clago_stream import track
from clago_stream.evaluate.drift import DriftSettings, Frame, generate_drift
from clago_stream.evaluate.drift_files import change_messages
from clago_stream.evaluate.drift_scores import drift_scores, track_frames
from clago_stream.evaluate.lfr import LfrSettings
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_graph
from clago_stream.live.tracker import Memberships, Tracker
from clago_stream.live.windows import ON_DEMAND
from clago_stream.model.threads import Threads
from clago_stream.output.files import read_communities
from clago_stream.records.edits import ADD, REMOVE, Edits
from clago_stream.settings import LiveSettings
from clago_stream.transport.log.sink import LogSink
from tests.support.graphs import cover_matrix

LARGE, LONG = 100_000, 10_000  # nodes: for speed, and for a run that replaces every edge many times
CHANGES, BATCHES, PROBES = 1000, 50, 300
PATIENCE = 300  # seconds for the consumer to publish a node

DISJOINT = LfrSettings(capped(5000), 20, 50, 30, 100, mixing=0.3, overlap=0, seed=1)
OVERLAPPING = replace(DISJOINT, mean_degree=30, min_community=60, overlap=0.2, memberships=2)
DRIFTS = {
    "a tenth move": DriftSettings(11, move=0.1),
    "events": DriftSettings(11, 0.05, births=2, deaths=2, merges=2, splits=2),
    "long run": DriftSettings(30, 0.1, births=1, deaths=1, merges=1, splits=1),
}


def planted() -> None:
    rows = []
    for kind, start in (("Disjoint", DISJOINT), ("Overlapping", OVERLAPPING)):
        for name, drift in DRIFTS.items():
            frames = list(generate_drift(start, drift))
            steps, last = list(track_frames(frames)), frames[-1]
            case = Case(name, Graph.from_edges(last.truth.ids, *last.pairs().T), last.truth.gamma)
            scores = drift_scores(steps).values()
            rows.append((f"{kind}, {name}", *scores, steps[-1].enmi, case.score(case.fit())))
    headers = ("", "Least ENMI", "Least ids kept", "Planted", "Reported", "Real")
    table("Drifting graphs", (*headers, "Last ENMI", "Fresh fit"), rows)


def school() -> None:
    path = REFERENCE / "temporal" / "primary-school.txt.gz"
    if not path.exists():
        print(f"Skipped: there is no {path}.")
        return
    contacts, classes = read_contacts(path), read_communities(path.with_name("primary-school.cmty"))
    cases, ours = [], []
    for step in (step for step in track(path, "2h", "1h", threads=THREADS) if step.communities):
        seen = (step.time - 7200 <= contacts.times) & (contacts.times < step.time)
        ends = [contacts.sources[seen], contacts.targets[seen]]
        nodes, ends = np.unique(ends, return_inverse=True)
        graph = Graph.from_edges(contacts.ids[nodes], *ends)
        truth = cover_matrix(classes, contacts.ids)[nodes]
        cases.append(Case(str(step.time), graph, truth, "onmi"))
        ours.append(cases[-1].score(cover_matrix(step.communities.values(), graph.ids)))
    with peers_on(cases) as peers:
        theirs = [outcome.score for outcome in peers.run(MAP_EQUATION)]
    rows = [
        ("`track`", mean(ours)),
        ("`run`, afresh on each window", mean(case.score(case.fit()) for case in cases)),
        ("Map equation, afresh on each window", mean(theirs)),
    ]
    table("A primary school", ("", "Mean ONMI"), rows, f"Over {len(cases)} windows with contacts.")


def frame_of(graph: Graph) -> Frame:
    sources = np.repeat(np.arange(graph.node_count), np.diff(graph.starts))
    keys = (sources * graph.node_count + graph.neighbours)[sources < graph.neighbours]
    return Frame(keys, Memberships(graph.ids, None, None), [])


def absorbing() -> None:
    """Each batch removes random edges, and puts back those that the batch before removed."""
    graph = read_graph(generated(LARGE))
    case, half = Case("large", graph, None), CHANGES // 2
    chosen = np.random.default_rng(1).choice(frame_of(graph).pairs(), (BATCHES + 1, half), False)
    with closing(Threads(THREADS)) as threads:
        tracker = Tracker(LiveSettings(settle_every=ON_DEMAND), threads)
        tracker.start(graph, case.fit())

        def absorb(batch: int) -> None:
            tracker.apply(Edits.of_edges(ADD, chosen[batch - 1]))
            tracker.apply(Edits.of_edges(REMOVE, chosen[batch]))
            tracker.settle()

        times = [seconds(absorb, batch) for batch in range(BATCHES + 1)][1:]
    with peers_on([case]) as peers:
        plm = median(peers.run(PLM)[0].seconds for _ in range(3))
    ours = {"median": median(times), "mean": mean(times), "slowest": max(times)}
    rows = [(f"Absorbing, {name}", 1e3 * took, plm / took) for name, took in ours.items()]
    title = f"{CHANGES:,} changes to {graph.node_count:,} nodes"
    table(title, ("", "Milliseconds", "Times faster"), [("PLM afresh", 1e3 * plm, None), *rows])


class Follower:
    """Writes to a consumer's log, and watches its memberships."""

    def __init__(self, process: psutil.Popen, sink: LogSink, memberships: Path) -> None:
        self.process, self._sink, self._memberships, self._probes = process, sink, memberships, 0

    def deliver(self, messages: list[bytes], friends: list[int]) -> float:
        """Append the messages and then a new node. Return the seconds until it is published."""
        self._probes += 1
        name, text = f"probe-{self._probes}", b""
        with self._memberships.open("rb") as file:
            file.seek(0, 2)
            started = time.perf_counter()
            for message in [*messages, msgpack.packb([name, friends])]:
                self._sink.send(message)
            while f'"{name}"'.encode() not in (text := text[-40:] + file.read()):
                if self.process.poll() is not None or time.perf_counter() > started + PATIENCE:
                    sys.exit(f"the consumer did not publish {name}")
                time.sleep(0.0005)
        return time.perf_counter() - started


@contextmanager
def following(edges: Path) -> Iterator[Follower]:
    with tempfile.TemporaryDirectory() as folder:
        log, memberships = Path(folder, "changes.log"), Path(folder, "memberships.jsonl")
        clago("produce", edges, "--log", log, "--passes", 1)
        memberships.touch()
        flags = ["--log", log, "--checkpoint-dir", Path(folder, "state"), "--threads", THREADS]
        command = ["-m", "clago_stream", "consume", "--live", "--memberships-file", memberships]
        process = psutil.Popen(
            list(map(str, [sys.executable, *command, *flags])), stderr=subprocess.DEVNULL
        )
        try:
            with closing(LogSink(log)) as sink:
                yield Follower(process, sink, memberships)
        finally:
            process.kill()
            process.wait()


def trades(frame: Frame, rounds: int) -> Iterator[tuple[int, list[bytes]]]:
    """Each round a tenth of the nodes trade places. Yield the count of changes, and the records."""
    rng, count = np.random.default_rng(1), len(frame.truth.ids)
    for _ in range(rounds):
        places, movers = np.arange(count), rng.choice(count, count // 10, replace=False)
        places[movers] = np.roll(movers, 1)
        before, keys = frame, np.sort(places[frame.pairs()]) @ [count, 1]
        frame = frame._replace(keys=np.sort(keys))
        yield 2 * len(frame.pairs(before)), list(change_messages(before, frame))


def consuming(nodes: int, rounds: int) -> tuple[object, ...]:
    graph = read_graph(generated(nodes))
    friends = np.split(graph.neighbours, graph.starts[1 : PROBES + 1])[:-1]
    changes, took, megabytes = 0, 0.0, []
    with following(generated(nodes)) as follower:
        follower.deliver([], friends[0].tolist())
        delays = [1e3 * follower.deliver([], each.tolist()) for each in friends]
        for count, messages in trades(frame_of(graph), rounds):
            changes, took = changes + count, took + follower.deliver(messages, [0])
            megabytes.append(follower.process.memory_info().rss / 1e6)
    third = max(1, rounds // 3)
    memory = round(max(megabytes[:third])), round(max(megabytes[-third:]))
    delay = (f"{each:.1f}" for each in np.percentile(delays, [50, 99]))
    return graph.node_count, changes, round(changes / took), *delay, *memory


def main() -> None:
    planted()
    school()
    absorbing()
    headers = ("Nodes", "Changes", "A second", "Median ms", "99th ms", "Early MB", "Late MB")
    table("Following a log", headers, [consuming(LARGE, 3), consuming(LONG, 30)])
