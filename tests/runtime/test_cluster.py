"""A run on a Dask cluster outlives the workers that hold its table."""

import os
import signal
import time
from concurrent.futures import CancelledError
from operator import add

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.runtime.dask_cluster import Cluster
from tests.tables import normal_table

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def last_holder(client, shared):
    """The one worker that the memory manager leaves with a copy."""

    def thinned():
        client.amm.run_once()
        holders = client.who_has([shared.future])[shared.future.key]
        return len(holders) == 1 and holders[0]

    return until(thinned)


@pytest.mark.slow
def test_a_run_survives_the_loss_of_its_table_s_last_holder_late_on(monkeypatch):
    options = {"m": 12, "sweeps": 22, "seed": 1, "models": {"y1": "gaussian", "y2": "gaussian"}}
    submit, killed = Cluster.submit, []
    with LocalCluster(n_workers=2, **LOCAL) as local, Client(local) as client:

        def submit_after_a_kill(cluster, function, task, shared, state, keys, first, count):
            if first == 20 and not killed:
                killed.append(client.run(os.getpid)[last_holder(client, shared)])
                os.kill(killed[0], signal.SIGKILL)
            return submit(cluster, function, task, shared, state, keys, first, count)

        monkeypatch.setattr(Cluster, "submit", submit_after_a_kill)
        found = bi.impute(normal_table(), client=client, **options)
    assert killed
    assert_allclose(found.long(), bi.impute(normal_table(), **options).long(), atol=1e-9)


@pytest.fixture
def client():
    """Its workers are threads of this process, which start at once."""
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **LOCAL) as local,
        Client(local) as client,
    ):
        yield client


@pytest.mark.parametrize("moment", ["before submitting", "while running", "before gathering"])
def test_tasks_outlive_the_last_copy_of_their_argument(client, moment):
    def slowly_add(first, second):
        time.sleep(0.2)
        return first + second

    cluster = Cluster(client)
    shared = cluster.share(100)
    holder = last_holder(client, shared)
    drop = client.cluster.scheduler.remove_worker
    if moment == "before submitting":
        client.sync(drop, holder, stimulus_id="lost")
        until(lambda: shared.future.status != "finished")
    tasks = [cluster.submit(slowly_add, shared, number) for number in range(4)]
    if moment == "before gathering":
        until(lambda: all(task.future.done() for task in tasks))
        holder = last_holder(client, shared)
    if moment != "before submitting":
        client.sync(drop, holder, stimulus_id="lost")
    assert [task.result() for task in tasks] == [100, 101, 102, 103]


def test_a_task_that_someone_cancelled_is_not_run_again(client):
    cluster = Cluster(client)
    task = cluster.submit(add, cluster.share(1), 2)
    until(task.future.done)
    task.future.cancel()
    with pytest.raises(CancelledError):
        task.result()


def test_a_table_that_is_lost_every_time_ends_the_run(client, monkeypatch):
    scatter, sent = client.scatter, []

    def scatter_and_lose(*given, **options):
        sent.extend(scatter(*given, **options))
        client.cancel(sent[-1], force=True)
        return sent[-1:]

    monkeypatch.setattr(client, "scatter", scatter_and_lose)
    cluster = Cluster(client)
    with pytest.raises(RuntimeError, match="lost the table 4 times in a row"):
        cluster.submit(add, cluster.share(1), 2).result()
    assert len(sent) == 4
