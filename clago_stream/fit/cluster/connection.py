"""The Dask client, with its failures turned into one clear line."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from clago_stream.errors import ClagoError, InputError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # with no worker at all: enough for a supervisor to start one again
_LOOK_SECONDS = 5  # between looks at whether any worker is left

Future = Any


def _installed() -> str:
    return version("clago-stream")


class Cluster:
    """`slots` has a worker's address for each of its threads, the workers taking turns."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._await_workers()
        threads = client.nthreads()
        self.workers = sorted(threads)
        turns = range(max(threads.values()))
        self.slots = [each for turn in turns for each in self.workers if turn < threads[each]]
        for worker, theirs in client.run(version, "clago-stream", on_error="return").items():
            if isinstance(theirs, str | PackageNotFoundError) and theirs != _installed():
                has = f"clago-stream {theirs}" if isinstance(theirs, str) else "no clago-stream"
                raise ClagoError(f"Dask worker {worker} has {has}: install {_installed()} there")

    def submit(self, worker: str | None, task: Callable[..., Any], *arguments: Any) -> Future:
        """Run a task on that worker, or anywhere if it is None or lost."""
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        return self._client.submit(task, *arguments, pure=False, **place)

    def gather(self, futures: Sequence[Future]) -> list[Any]:
        """Wait for results. Dask computes again whatever a lost worker held."""
        # A blocking gather would wait for ever if the last worker died while it was fetching.
        fetching = self._client.gather(list(futures), asynchronous=True)
        results = asyncio.run_coroutine_threadsafe(fetching, self._client.loop.asyncio_loop)
        try:
            while not wait([results], _LOOK_SECONDS).done:
                self._await_workers()
            return list(results.result())
        finally:
            results.cancel()

    def _await_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError as error:
            raise ClagoError(
                f"the Dask scheduler has had no worker for {WORKER_SECONDS} s"
            ) from error


@contextmanager
def _own_client(address: str) -> Iterator[Any]:
    import distributed
    from distributed.comm import get_address_host_port

    with ExitStack() as stack:
        # Dask logs a traceback for each failure that `connected` reports in one line.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            # Sockets would wrap a larger port round to another one.
            if not address.startswith("inproc:") and get_address_host_port(address)[1] >> 16:
                raise ValueError("the port must be below 65536")
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:  # the latter for tls:// without certificates
            raise InputError(f"cannot use {address!r} as a Dask scheduler: {error}") from error
        except OSError as error:
            raise ClagoError(f"cannot reach the Dask scheduler at {address}: {error}") from error
        with closing(client):
            yield client


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """`scheduler` is an address, or a `distributed.Client`, which is left open."""
    try:
        import dask
        import distributed
    except ImportError as error:
        raise ClagoError(
            "a Dask cluster needs the 'dask' extra: pip install 'clago-stream[dask]'"
        ) from error

    with ExitStack() as stack:
        # Rows travel as arguments of tasks on purpose: unlike scattered data they outlive a worker.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_own_client(scheduler))
        try:
            yield Cluster(client)
        except distributed.KilledWorker as error:
            raise ClagoError(
                "one task has killed several Dask workers, most likely by their memory limit: "
                "add workers or memory"
            ) from error
        except ClagoError:
            raise
        except Exception as error:  # a client without its scheduler raises many kinds
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise ClagoError("lost the connection to the Dask scheduler") from error
            raise
