"""Executors that stay in the calling process."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from featcal.execution.protocol import Batch, BatchSize, Executor, Failure, Item, Value, attempt


class SerialExecutor(Executor):
    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        for index, item in enumerate(items):
            yield index, attempt(function, item)


class ThreadExecutor(Executor):
    """For compiled code that releases the GIL: nothing to start and nothing to copy."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        from threadpoolctl import threadpool_limits

        waiting, batch_size, stopping = enumerate(items), BatchSize(), threading.Event()
        running: set[Future[Batch]] = set()

        def run(batch: Batch) -> Batch:
            start = time.perf_counter()
            values = [(i, attempt(function, item)) for i, item in batch if not stopping.is_set()]
            batch_size.record(len(batch), time.perf_counter() - start)
            return values

        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._workers) as pool:
            try:
                while True:
                    while len(running) < 2 * self._workers and (
                        batch := list(islice(waiting, batch_size.size))
                    ):
                        running.add(pool.submit(run, batch))
                    if not running:
                        return
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    for future in finished:
                        yield from future.result()
            finally:
                stopping.set()
