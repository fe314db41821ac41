import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.pools.cluster import connect
from madssearch.problem.outputs import Outputs

distributed = pytest.importorskip("distributed")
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

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as background,
        closing(open_evaluator(blackbox, problem, workers=client)) as evaluator,
    ):
        reply = background.submit(evaluator.evaluate, ask(1))
        try:
            eventually((tmp_path / "worker").exists)
            leaving = next(
                w for w in cluster.workers.values() if w.address == (tmp_path / "worker").read_text()
            )
            if how == "retired":
                client.retire_workers([leaving.address], close_workers=False)
            else:
                cluster.sync(leaving.close, executor_wait=False)
            assert reply.result(60).done[0].outputs.f == 7
        finally:
            (tmp_path / "moved").touch()
