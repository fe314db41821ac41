"""Dask clusters on loopback, whose workers are threads of the test's own process."""

import logging
from contextlib import contextmanager

import distributed


@contextmanager
def thread_cluster(folder, workers=0, threads=1):
    """A client, with the cluster as its `cluster`."""
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=False,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=folder,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
