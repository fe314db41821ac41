"""Evaluation of several points by one call, as with NOMAD's BB_MAX_BLOCK_SIZE."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from madssearch.core import global_settings
from madssearch.core.arrays import Array
from madssearch.core.waking import WAKE_SECONDS
from madssearch.evaluation.serial import OnFinish
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation, Evaluator, Reply, Request
from madssearch.records.journal.replay import Journal, JournalledEvaluator

RunBlock = Callable[[Array, threading.Event | None], Sequence[Outputs]]
"""Gives the outputs of rows of points. On a thread it gets an event, which asks it to give up."""


class BlockEvaluator:
    """With one thread, blocks run in the caller's own."""

    def __init__(self, run: RunBlock, size: int, threads: int, on_finish: OnFinish | None = None) -> None:
        self._run, self._size, self._on_finish = run, size, on_finish
        self._pool = None
        if threads > 1:
            users = global_settings.changed()
            self._pool = ThreadPoolExecutor(threads, initializer=global_settings.swap, initargs=(users,))
        self._cancel = threading.Event()
        self._lock = threading.Lock()
        self._finished: dict[int, list[Evaluation]] = {}

    def evaluate(self, request: Request) -> Reply:
        firsts = range(0, len(request.points), self._size)
        if self._pool is None:
            for first in firsts:
                self._evaluate_block(request, first, None)
        else:
            running = {
                self._pool.submit(self._evaluate_block, request, first, self._cancel) for first in firsts
            }
            while running:
                done, running = wait(running, WAKE_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        return Reply(self._hand_over())

    def close(self) -> Sequence[Evaluation]:
        self._cancel.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        return self._hand_over()

    def _evaluate_block(self, request: Request, first: int, cancel: threading.Event | None) -> None:
        points = request.points[first : first + self._size]
        pairs = zip(points, self._run(points.copy(), cancel), strict=True)
        evaluations = [
            Evaluation(point.copy(), outputs, request.source, step=request.step, fidelity=request.fidelity)
            for point, outputs in pairs
        ]
        with self._lock:
            self._finished[first] = evaluations
            if self._on_finish is not None:
                for evaluation in evaluations:
                    self._on_finish(evaluation)

    def _hand_over(self) -> list[Evaluation]:
        with self._lock:
            finished, self._finished = self._finished, {}
        return [evaluation for first in sorted(finished) for evaluation in finished[first]]


def open_block_evaluator(
    run: RunBlock,
    problem: Problem,
    size: int,
    threads: int,
    journal: str | os.PathLike[str] | None,
    announce: bool,
) -> Evaluator:
    if journal is None:
        return BlockEvaluator(run, size, threads)
    opened = Journal(journal, problem, announce=announce)
    return JournalledEvaluator(BlockEvaluator(run, size, threads, opened.record), opened)
