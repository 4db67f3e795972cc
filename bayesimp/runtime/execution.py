"""Where and how chains run. Only the precision changes their results by more than rounding."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from threading import Event
from typing import Any

import jax
from threadpoolctl import ThreadpoolController

from bayesimp.errors import InputError, require_choice
from bayesimp.runtime.dask_cluster import Cluster


@dataclass(frozen=True)
class Execution:
    precision: str = "float64"
    checkpoint: str | os.PathLike[str] | None = None
    client: Any = None  # of Dask

    def __post_init__(self) -> None:
        require_choice("precision", self.precision, ("float64", "float32"))
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise InputError(f"checkpoint is the path of a file, not {self.checkpoint!r}.")
        if self.client is not None and not hasattr(self.client, "scatter"):
            raise InputError(
                "client takes a distributed.Client, such as Client('tcp://host:8786')."
            )

    @property
    def double(self) -> bool:
        return self.precision == "float64"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def physical_memory() -> float:
    import psutil

    return psutil.virtual_memory().available


@cache
def _thread_pools() -> ThreadpoolController:
    # The LAPACK that XLA calls has to be loaded before its threads can be limited.
    import scipy.linalg.cython_lapack  # noqa: F401

    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """XLA factorises with LAPACK, whose idle threads would spin on the other chains' cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


class Workers(ExitStack):
    """Runs tasks on this machine's cores, or on a Dask cluster. Leaving it cancels what is left."""

    def __init__(self, client: Any, task_bytes: int) -> None:
        super().__init__()
        self._cluster, self._stopped = None if client is None else Cluster(client), Event()
        if self._cluster is not None:
            self.callback(self._cluster.close)
            return
        threads = cores() if jax.default_backend() == "cpu" and jax.local_device_count() == 1 else 1
        if threads * task_bytes > 2**28:
            threads = max(1, min(threads, int(0.6 * physical_memory() / task_bytes)))
        self._pool = ThreadPoolExecutor(threads)
        self.enter_context(single_threaded_blas())
        self.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        self.callback(self._stopped.set)

    def share(self, packed: Any) -> Any:
        """What tasks should be given in place of a large argument."""
        return packed.on_device() if self._cluster is None else self._cluster.share(packed)

    def submit(
        self, task: Callable[..., Any], *arguments: Any, heartbeat: Callable[[float], object]
    ) -> Any:
        """A local task calls its `pause` with the share that it has done, and stops if told to."""
        if self._cluster is not None:
            return self._cluster.submit(_on_a_worker, task, *arguments)

        def pause(share: float) -> bool:
            stopped = self._stopped.is_set()
            if not stopped:
                heartbeat(share)
            return stopped

        return self._pool.submit(task, *arguments, pause)


def _on_a_worker(task: Callable[..., Any], *arguments: Any) -> Any:
    with single_threaded_blas():
        return task(*arguments, lambda share: False)
