"""Dask workers on loopback."""

from distributed import LocalCluster

from tests.support.ports import HOST


def local_cluster(workers, **options):
    # Even without a dashboard, the scheduler serves HTTP, and by default on every interface.
    where = {"host": HOST, "dashboard_address": f"{HOST}:0"}
    return LocalCluster(
        workers, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **where, **options
    )
