"""A generated graph in a file, and how well a result matches its communities."""

from contextlib import closing

import numpy as np

from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from clago_stream.output.memberships import read_memberships
from clago_stream.pipeline.producer import produce
from tests.support.streams import consume


class Planted:
    """Large enough for one restart, and for several blocks of the text reader."""

    def __init__(self, folder):
        settings = LfrSettings(12_000, 30, 60, 100, 300, mixing=0.1, overlap=0.3, memberships=2)
        self.graph, self.truth = generate_lfr(settings)
        arcs = np.column_stack(
            [np.repeat(self.graph.ids, np.diff(self.graph.starts)), self.graph.neighbours]
        )
        self.edges = np.random.default_rng(0).permutation(arcs[arcs[:, 0] < arcs[:, 1]])
        self.path = folder / "planted.txt"
        self.path.write_text("".join(f"{u} {v}\n" for u, v in self.edges.tolist()))

    def enmi(self, ids, memberships):
        ids = np.array(ids).astype(np.int64)
        assert sorted(ids.tolist()) == self.graph.ids.tolist()
        return compare(memberships[np.argsort(ids)], self.truth)["enmi"]

    def enmi_of(self, folder):
        return self.enmi(*read_memberships(folder))

    def stream(self, address, checkpoints, **layout):
        """Produce two passes, and consume them."""
        with closing(address.sink(**layout)) as sink:
            produce(self.graph, sink, 2, 0, lambda done, total: None)
        consume(address, checkpoints, until_end=True)
