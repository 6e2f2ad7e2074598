"""The Dask client, with its failures turned into one clear line."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from clago_stream.errors import ClagoError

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
            if theirs != _installed():
                has = f"clago-stream {theirs}" if isinstance(theirs, str) else "no clago-stream"
                raise ClagoError(f"Dask worker {worker} has {has}: install {_installed()} there")

    def submit(self, worker: str | None, task: Callable[..., Any], *arguments: Any) -> Future:
        """Run a task on that worker, or anywhere if it is None or lost."""
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        return self._client.submit(task, *arguments, pure=False, **place)

    def gather(self, futures: Sequence[Future]) -> list[Any]:
        """Wait for results. Dask computes again whatever a lost worker held."""
        while True:
            try:
                for future in futures:
                    future.exception(_LOOK_SECONDS)  # waits, and fetches nothing
            except TimeoutError:
                self._await_workers()
            else:
                return list(self._client.gather(futures))

    def _await_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError as error:
            raise ClagoError(
                f"the Dask scheduler has had no worker for {WORKER_SECONDS} s"
            ) from error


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
            try:
                client = distributed.Client(
                    scheduler, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise ClagoError(
                    f"cannot reach the Dask scheduler at {scheduler}: {error}"
                ) from error
            stack.enter_context(client)
        try:
            yield Cluster(client)
        except distributed.KilledWorker as error:
            raise ClagoError(
                "one task has killed several Dask workers, most likely by their memory limit: "
                "add workers or memory"
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise ClagoError("lost the connection to the Dask scheduler") from error
