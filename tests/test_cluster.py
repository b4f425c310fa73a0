"""Batches on a Dask cluster that loses its workers or its scheduler."""

import threading
import time

import pytest

from gmeasures import _dask, run_batch
from gmeasures.cli import workers

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(_dask, "_QUIET", 0.02)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, silence_logs=50, **options
    ) as cluster:
        yield cluster


def test_the_loss_of_the_last_worker_is_said_once_and_another_finishes(cluster):
    said = []

    def say(message):
        said.append(message)
        threading.Timer(0.2, cluster.scale, [1]).start()

    with distributed.Client(cluster.scheduler_address) as client:
        cluster.scale(0)
        assert dict(_dask.outcomes([int, float], client, say)) == {0: 0, 1: 0.0}
    assert len(said) == 1 and f"worker to join {cluster.scheduler_address}" in said[0]


def test_a_result_that_leaves_with_its_worker_is_not_waited_for_in_silence(cluster):
    with distributed.Client(cluster.scheduler_address) as client:
        ended = _dask.outcomes([int, float], client, lambda message: cluster.scale(1))
        first = next(ended)
        time.sleep(0.1)
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        time.sleep(0.1)
        assert dict([first, *ended]) == {0: 0, 1: 0.0}


def until_the_scheduler_closes(cluster, client):
    """Run a batch whose second item needs a worker that never comes."""
    submit = client.submit
    places = iter([None, "absent"])
    client.submit = lambda job, **options: submit(job, workers=next(places), **options)
    return run_batch(abs, [-1, -2], executor=client, progress=lambda *_: cluster.close())


def test_a_closed_scheduler_loses_no_finished_result(cluster):
    client = distributed.Client(cluster.scheduler_address, timeout=1)
    with client, pytest.warns(UserWarning, match="has closed, with 1 of 2 items unfinished"):
        done, lost = until_the_scheduler_closes(cluster, client)
    assert done == 1 and isinstance(lost, ConnectionError)


def test_the_command_ends_with_one_error_and_no_log(cluster, caplog):
    place = workers.cluster(cluster.scheduler_address)
    with pytest.raises(ConnectionError, match="scheduler at .* has closed"), place as client:
        until_the_scheduler_closes(cluster, client)
    assert "Traceback" not in caplog.text
