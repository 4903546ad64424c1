"""Connects to a Dask scheduler, or starts one that only this machine can reach."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sinter_pcwd.validation import require_integer

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 15
# A local scheduler shares its cores with the workers, and has no dashboard to show these.
NO_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
}


@contextmanager
def open_client(*, scheduler: str | None = None, local_workers: int | None = None) -> Iterator[Any]:
    try:
        import dask.config
        import distributed
    except ImportError as error:
        raise ValueError(
            "this needs Dask; install the extra 'cluster', in a clone: pip install '.[cluster]'"
        ) from error
    if scheduler is not None:
        with distributed.Client(scheduler, timeout=CONNECT_SECONDS) as client:
            yield client
        return
    require_integer("local_workers", local_workers, 1)
    with dask.config.set(NO_MONITORING):
        cluster = distributed.LocalCluster(
            n_workers=local_workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,  # A failure reaches the user as an exception.
        )
        with cluster, distributed.Client(cluster) as client:
            yield client
