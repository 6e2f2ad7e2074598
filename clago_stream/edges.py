"""Where a graph's edges are kept while it is fitted: in memory, on disk, or on Dask workers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clago_stream.errors import InputError
from clago_stream.fitting import Edges
from clago_stream.graph.read import read_disk_graph, read_graph
from clago_stream.settings import ModelSettings, ReadOptions, SearchSettings

if TYPE_CHECKING:
    from clago_stream.stream.address import Address
    from clago_stream.stream.replay import Bookmark


@dataclass(frozen=True)
class Keeping:
    """`scheduler` is a Dask address or client. With neither field the edges are in memory."""

    spill_dir: Path | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.spill_dir is not None and self.scheduler is not None:
            raise InputError("--spill-dir and --scheduler both keep the edges: give one of them")

    def check(
        self, settings: ModelSettings, search: SearchSettings, resume_dir: Path | None = None
    ) -> None:
        """Refuse before a long read what only a refinement, or only memory, allows."""
        elsewhere = self.spill_dir is not None or self.scheduler is not None
        if settings.method == "paper" and (elsewhere or resume_dir is not None):
            raise InputError("method 'paper' runs in memory and in one go: use method 'fast'")
        if search.passes and elsewhere:
            raise InputError("--passes needs the graph in memory: leave it out")

    @contextmanager
    def file(self, path: Path, options: ReadOptions) -> Iterator[Edges]:
        if self.scheduler is not None:
            from clago_stream.cluster.connection import connected
            from clago_stream.cluster.graph import ClusterGraph

            with connected(self.scheduler) as cluster:
                yield ClusterGraph.from_files(cluster, path, options)
        elif self.spill_dir is not None:
            with closing(read_disk_graph(path, self.spill_dir, options)) as graph:
                yield graph
        else:
            yield read_graph(path, options)

    @contextmanager
    def stream(self, address: "Address", bookmark: "Bookmark") -> Iterator[Edges]:
        from clago_stream.stream.replay import read_stream, spill_stream

        if self.scheduler is not None:
            from clago_stream.cluster.connection import connected
            from clago_stream.cluster.graph import ClusterGraph

            address = replace(address, log=address.log and address.log.absolute())
            with connected(self.scheduler) as cluster:
                yield ClusterGraph.from_stream(cluster, address, bookmark)
        elif self.spill_dir is not None:
            with closing(address.source()) as source:
                graph = spill_stream(source, bookmark, self.spill_dir)
            with closing(graph):
                yield graph
        else:
            with closing(address.source()) as source:
                whole = read_stream(source, bookmark)
            yield whole
