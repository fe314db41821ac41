import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import distributed

from dask_clusters import thread_cluster
from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.pools.scheduler_plugin import planned_threads
from madssearch.problem.outputs import Outputs


def test_a_cluster_counts_with_the_threads_that_it_may_get(tmp_path):
    with thread_cluster(tmp_path, threads=2) as client:
        assert worker_count(client) == 1
        adaptive = client.cluster.adapt(maximum=3)
        with distributed.Client(client.scheduler.address, set_as_default=False) as by_address:
            assert worker_count(client) == worker_count(by_address) == 6
        adaptive = client.cluster.adapt(maximum=float("inf"))
        assert worker_count(client) == 16
        adaptive.stop()
        assert worker_count(client) == 1


def test_the_cores_of_a_batch_job_are_shared_by_its_workers():
    spec = {"options": {"cores": 6}, "group": ["-0", "-1"]}
    assert planned_threads(SimpleNamespace(plan={"a-0", "a-1", "b-0", "b-1"}, new_spec=spec)) == 12


def test_an_adaptive_cluster_is_held_at_what_the_run_uses_and_then_let_go(tmp_path, problem, ask, eventually):
    with thread_cluster(tmp_path) as client:
        client.cluster.adapt(maximum=5, interval="20ms", wait_count=1)
        with closing(open_evaluator(lambda x: Outputs(x[0]), problem, workers=client)) as evaluator:
            evaluator.evaluate(ask(1, 2, 3))
            eventually(lambda: len(client.nthreads()) == 3)
            assert client.sync(client.scheduler.adaptive_target) == 3
        eventually(lambda: not client.nthreads())


def test_only_a_worker_that_evaluates_may_miss_its_heartbeats(tmp_path, problem, ask, eventually):
    def blackbox(x):
        (tmp_path / "begun").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return Outputs(7.0)

    async def an_hour_of_silence(dask_scheduler):
        busy = [address for address, worker in dask_scheduler.workers.items() if worker.processing]
        for worker in dask_scheduler.workers.values():
            worker.last_seen -= 3600
        await dask_scheduler.periodic_callbacks["worker-ttl"].callback()
        return busy

    with (
        thread_cluster(tmp_path, workers=2) as client,
        ThreadPoolExecutor(1) as background,
        closing(open_evaluator(blackbox, problem, workers=client)) as evaluator,
    ):
        reply = background.submit(evaluator.evaluate, ask(1))
        try:
            eventually((tmp_path / "begun").exists)
            assert client.run_on_scheduler(an_hour_of_silence) == list(client.nthreads())
        finally:
            (tmp_path / "go").touch()
        assert reply.result(60).done[0].outputs.f == 7


def test_a_crash_fails_its_point_and_the_end_of_a_job_does_not(tmp_path, problem, ask, eventually):
    home = os.getpid()

    def blackbox(x):
        with open(tmp_path / "calls", "a") as calls:
            print(int(x[0]), file=calls)
        if x[0] == 1:
            os._exit(1)
        if x[0] == 2 and not (tmp_path / "signalled").exists():
            (tmp_path / "signalled").touch()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(600)
        if x[0] == 3 and os.getpid() != home:
            (tmp_path / "begun").touch()
            time.sleep(600)
        return Outputs(x[0])

    with thread_cluster(tmp_path) as client, ThreadPoolExecutor(1) as background:
        options = ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address, *options]
        job = subprocess.Popen(
            [*command, "--local-directory", tmp_path], stderr=subprocess.DEVNULL, process_group=0
        )
        try:
            with closing(open_evaluator(blackbox, problem, workers=client)) as evaluator:
                done = [evaluator.evaluate(ask(value)).done[0] for value in (1, 2)]
                reply = background.submit(evaluator.evaluate, ask(3))
                eventually((tmp_path / "begun").exists)
                os.killpg(job.pid, signal.SIGTERM)
                eventually(lambda: not client.nthreads())
                client.cluster.scale(1)
                outputs = [evaluation.outputs for evaluation in (*done, *reply.result(60).done)]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
            job.wait()
    assert [each.note or each.f for each in outputs] == ["the Dask worker died", 2, 3]
    assert sorted((tmp_path / "calls").read_text().split()) == list("12233")
