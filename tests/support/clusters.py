"""A real Dask cluster of worker processes, on loopback."""

import contextlib
import logging

import pytest


@contextlib.contextmanager
def local_client(workers):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard, the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def skip_without_dask(example):
    if "from distributed import" in example:
        pytest.importorskip("distributed")
