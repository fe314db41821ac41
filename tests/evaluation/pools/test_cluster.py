import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import distributed
import numpy as np
import pytest

import madssearch
from dask_clusters import thread_cluster
from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.pools.cluster import connect
from madssearch.problem.outputs import Outputs

WORKER = """
import asyncio, sys, distributed, madssearch.evaluation.pools.cluster

async def serve():
    options = {"nthreads": 1, "host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], local_directory=sys.argv[2], **options) as worker:
        await worker.finished()

asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A scheduler on loopback, with three worker processes that nothing restarts."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        command = [sys.executable, "-c", WORKER, cluster.scheduler_address, tmp_path_factory.mktemp("dask")]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(3)]
        try:
            with distributed.Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(3, timeout=120)
            yield cluster.scheduler_address
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_killed_worker_costs_one_evaluation_and_never_the_run(address, tmp_path, problem, ask, eventually):
    def blackbox(x):
        with open(tmp_path / "calls", "a") as calls:
            print(int(x[0]), file=calls)
        if x[0] == 2:
            (tmp_path / "pid.new").write_text(str(os.getpid()))
            (tmp_path / "pid.new").rename(tmp_path / "pid")
            time.sleep(600)
        return Outputs(x[0])

    with connect(address) as workers, ThreadPoolExecutor(1) as background:
        assert worker_count(workers) == 3
        with closing(open_evaluator(blackbox, problem, workers=workers)) as evaluator:
            reply = background.submit(evaluator.evaluate, ask(1, 2, 3))
            eventually((tmp_path / "pid").exists)
            os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
            done = [*reply.result(60).done, *evaluator.evaluate(ask(4, 5, 6)).done]
        assert worker_count(workers) == 2
    assert [None if e.outputs.failed else e.outputs.f for e in done] == [1, None, 3, 4, 5, 6]
    assert done[1].outputs.note == "the Dask worker died"
    assert sorted((tmp_path / "calls").read_text().split()) == list("123456")


def test_a_function_keeps_its_state_and_settings_through_the_scheduler(address, problem, ask):
    calls = []

    def counting(x):
        calls.append(x)
        return Outputs(len(calls), note=np.geterr()["under"])

    with connect(address) as workers, np.errstate(under="raise"):
        evaluator = open_evaluator(counting, problem, workers=workers)
        with closing(evaluator):
            done = [evaluator.evaluate(ask(value)).done[0].outputs for value in range(4)]
    assert max(outputs.f for outputs in done) > 1 and {outputs.note for outputs in done} == {"raise"}


def test_a_client_passes_exceptions_on_and_stays_open(address, problem, ask):
    with distributed.Client(address, set_as_default=False) as client:
        evaluator = open_evaluator(lambda x: Outputs(1 / int(x[0])), problem, workers=client)
        assert evaluator.evaluate(ask(4)).done[0].outputs.f == 0.25
        with pytest.raises(ZeroDivisionError):
            evaluator.evaluate(ask(0))
        evaluator.close()
        assert client.submit(abs, -1).result() == 1


def test_without_dask_the_error_says_how_to_get_it(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"madssearch\[dask\]"), connect(address):
        pass


@pytest.mark.parametrize("how", ["retired", "closed"])
def test_a_point_moves_on_from_a_worker_that_leaves_on_purpose(how, tmp_path, problem, ask, eventually):
    def blackbox(x):
        if not (tmp_path / "worker").exists():
            (tmp_path / "draft").write_text(distributed.get_worker().address)
            (tmp_path / "draft").rename(tmp_path / "worker")
            while not (tmp_path / "moved").exists():
                time.sleep(0.01)
        (tmp_path / "moved").touch()
        return Outputs(7.0)

    with (
        thread_cluster(tmp_path, workers=2) as client,
        ThreadPoolExecutor(1) as background,
        closing(open_evaluator(blackbox, problem, workers=client)) as evaluator,
    ):
        reply = background.submit(evaluator.evaluate, ask(1))
        try:
            eventually((tmp_path / "worker").exists)
            leaving = next(
                w for w in client.cluster.workers.values() if w.address == (tmp_path / "worker").read_text()
            )
            if how == "retired":
                client.retire_workers([leaving.address], close_workers=False)
            else:
                client.sync(leaving.close, executor_wait=False)
            assert reply.result(60).done[0].outputs.f == 7
        finally:
            (tmp_path / "moved").touch()


def test_a_point_that_outlasts_every_worker_fails_in_the_end(tmp_path, problem, ask):
    def blackbox(x):
        worker = distributed.get_worker()
        worker.loop.add_callback(worker.close, executor_wait=False)
        while worker.status.name == "running":
            time.sleep(0.01)
        return Outputs(note="the simulator was ended")

    with (
        thread_cluster(tmp_path, workers=5) as client,
        closing(open_evaluator(blackbox, problem, workers=client)) as evaluator,
    ):
        with pytest.warns(UserWarning, match="wall time"):
            assert "4 Dask workers in a row" in evaluator.evaluate(ask(1)).done[0].outputs.note
        assert len(client.nthreads()) == 1


def needing_company(folder, count):
    """A function that notes when `count` of its calls run at once."""

    def fun(x):
        mine = folder / f"running-{threading.get_ident()}"
        mine.touch()
        for _ in range(30):
            if len(list(folder.glob("running-*"))) >= count:
                (folder / "full").touch()
            if (folder / "full").exists():
                break
            time.sleep(0.01)
        mine.unlink()
        return float(x @ x)

    return fun


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("how", ["late", "adaptive"])
def test_a_cluster_that_starts_empty_is_used_to_its_size(how, asynchronous, tmp_path):
    with thread_cluster(tmp_path) as client:
        if how == "late":
            for count in (1, 3):
                threading.Timer(0.1 * count, client.cluster.scale, [count]).start()
        else:
            client.cluster.adapt(maximum=3, interval="20ms")
        fun = needing_company(tmp_path, 3)
        result = madssearch.minimize(
            fun, [1, 2, 3], search="none", max_evals=20, workers=client, asynchronous=asynchronous
        )
    assert (tmp_path / "full").exists() and result.nfev == 20


def test_a_resume_on_a_cluster_of_another_size_pays_for_nothing_twice(tmp_path):
    def fun(x):
        with open(tmp_path / "calls", "a") as calls:
            print(x.tolist(), file=calls)
        return float(x @ x)

    with thread_cluster(tmp_path, workers=3) as client:
        options = {"search": "none", "workers": client, "journal": tmp_path / "run.csv"}
        madssearch.minimize(fun, [1.5, 2.5, 3.5], max_evals=9, **options)
        client.retire_workers(list(client.nthreads())[:1])
        assert madssearch.minimize(fun, [1.5, 2.5, 3.5], max_evals=16, **options).nfev == 16
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 16


def test_max_time_ends_the_wait_for_workers_that_never_come(tmp_path):
    with thread_cluster(tmp_path, workers=1) as client:

        def lose_the_workers(result):
            client.retire_workers(list(client.nthreads()))

        result = madssearch.minimize(
            lambda x: x @ x, [1, 2], search="none", max_time=1, workers=client, callback=lose_the_workers
        )
    assert "time" in result.message and not result.history.failed.any()


def test_a_lost_scheduler_ends_the_run_and_fails_no_point(tmp_path, problem, ask):
    with (
        thread_cluster(tmp_path) as client,
        closing(open_evaluator(abs, problem, workers=client, asynchronous=False)) as evaluator,
    ):
        closer = threading.Timer(0.5, client.cluster.close)
        closer.start()
        with pytest.raises((ConnectionError, RuntimeError), match="Dask"):
            evaluator.evaluate(ask(1))
        closer.join()
        assert not evaluator.close()
