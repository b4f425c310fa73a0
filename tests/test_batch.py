import multiprocessing
import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from batch_jobs import awkward, solve, solve_or_die

from gmeasures.batch import run_batch

ITEMS = [0, 1, -1, (2, 3), "stubborn", 4]


def check(outcomes):
    assert [outcomes[i] for i in (0, 1, 3, 5)] == [solve(ITEMS[i]) for i in (0, 1, 3, 5)]
    assert isinstance(outcomes[2], ValueError)
    assert "in solve" in outcomes[2].__notes__[0]
    assert "Stubborn" in repr(outcomes[4]) and "no way" in str(outcomes[4])


def check_awkward(executor):
    lock, stubborn, plain = run_batch(awkward, ["lock", "stubborn", 3], executor=executor)
    assert type(lock) is type(stubborn) is pickle.PicklingError and plain == 3
    assert "does not pickle" in str(lock) and "lock" in str(lock)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_serial_batch_reports_each_item(capsys):
    check(run_batch(solve, iter(ITEMS)))
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == len(ITEMS)
    assert lines[2].startswith("[3/6] item 2 failed: ValueError")


def test_silent_batch_still_warns_of_failures(capsys):
    with pytest.warns(UserWarning, match="2 of 6 items failed.*item 2"):
        run_batch(solve, ITEMS, progress=False)
    assert capsys.readouterr() == ("", "")


def test_results_keep_the_order_of_the_items():
    seen = []
    with ThreadPoolExecutor(2) as pool:

        def wait_for_the_second(index):
            while index == 0 and not seen:
                time.sleep(0.001)
            return index

        outcomes = run_batch(
            wait_for_the_second, [0, 1], executor=pool, progress=lambda i, _: seen.append(i)
        )
    assert (outcomes, seen) == ([0, 1], [1, 0])


def test_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        outcomes = run_batch(solve, [*ITEMS, lambda: "does not pickle"], executor=pool)
        check_awkward(pool)
    check(outcomes)
    assert isinstance(outcomes[-1], Exception)


def test_an_interruption_cancels_what_has_not_started():
    started = []

    def interrupt(index, outcome):
        raise KeyboardInterrupt

    def job(item):
        started.append(item)
        time.sleep(0.02)

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        run_batch(job, range(500), executor=pool, progress=interrupt)
    assert len(started) < 500


def test_bad_arguments():
    with pytest.raises(TypeError, match="executor must be"):
        run_batch(solve, ITEMS, executor=4)
    with pytest.raises(TypeError, match="function must be"):
        run_batch(ITEMS, solve)
    with pytest.raises(TypeError, match="an instance, such as ProcessPoolExecutor"):
        run_batch(solve, ITEMS, executor=ProcessPoolExecutor)
    with pytest.raises(TypeError, match="items must be"):
        run_batch(solve, "line.dat")


def test_dask_equals_serial(client):
    check(run_batch(solve, ITEMS, executor=client))


def test_on_dask_what_does_not_pickle_is_an_error_in_its_place(client):
    check_awkward(client)
    check_awkward(client.get_executor())
    *bad, good = run_batch(str, [awkward("lock"), awkward("stubborn"), 3], executor=client)
    assert all(isinstance(outcome, Exception) for outcome in bad) and good == "3"
    assert run_batch(lambda x: lambda: x, [4], executor=client)[0]() == 4


def test_dask_survives_a_killed_worker(client, tmp_path):
    outcomes = run_batch(solve_or_die, [0, tmp_path / "killed", 1, 2], executor=client)
    assert outcomes == [solve(0), "survived", solve(1), solve(2)]


def test_an_item_that_kills_every_worker_fails_alone(client, tmp_path):
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    outcomes = run_batch(solve_or_die, [tmp_path / "no" / "end", *range(5)], executor=client)
    assert type(outcomes[0]).__name__ == "KilledWorker"
    assert outcomes[1:] == [solve(seed) for seed in range(5)]
