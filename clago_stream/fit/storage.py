"""Where a graph's edges are kept while it is fitted: in memory, on disk, or on Dask workers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from clago_stream.fit.refinement import Edges
from clago_stream.graph.read import read_disk_graph, read_graph
from clago_stream.settings import ReadOptions, StorageSettings

if TYPE_CHECKING:
    from clago_stream.fit.replay import Bookmark
    from clago_stream.transport.address import Address


@contextmanager
def file_edges(path: Path, options: ReadOptions, storage: StorageSettings) -> Iterator[Edges]:
    if storage.scheduler is not None:
        from clago_stream.fit.cluster.connection import connected
        from clago_stream.fit.cluster.graph import ClusterGraph

        with connected(storage.scheduler) as cluster:
            yield ClusterGraph.from_files(cluster, path, options)
    elif storage.spill_dir is not None:
        with closing(read_disk_graph(path, storage.spill_dir, options)) as graph:
            yield graph
    else:
        yield read_graph(path, options)


@contextmanager
def stream_edges(
    address: "Address", bookmark: "Bookmark", storage: StorageSettings
) -> Iterator[Edges]:
    from clago_stream.fit.replay import read_stream, spill_stream

    if storage.scheduler is not None:
        from clago_stream.fit.cluster.connection import connected
        from clago_stream.fit.cluster.graph import ClusterGraph

        address = replace(address, log=address.log and address.log.absolute())
        with connected(storage.scheduler) as cluster:
            yield ClusterGraph.from_stream(cluster, address, bookmark)
    elif storage.spill_dir is not None:
        with closing(address.source()) as source:
            graph = spill_stream(source, bookmark, address.messages, storage.spill_dir)
        with closing(graph):
            yield graph
    else:
        with closing(address.source()) as source:
            whole = read_stream(source, bookmark, address.messages)
        yield whole
