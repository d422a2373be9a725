"""Executors that stay in the calling process."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from pathlib import Path

from featcal.core.cores import limit_blas
from featcal.execution.protocol import Batch, BatchSize, Executor, Failure, Item, Value, attempt


class SerialExecutor(Executor):
    inherits_state, works_side_by_side = True, False

    def __init__(self) -> None:
        self._folder: Path | None = None

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """As in a worker: items stay in a folder that they change to, and the caller in its own."""
        callers = _current_folder()
        if self._folder is not None and self._folder.is_dir():
            os.chdir(self._folder)
        try:
            for index, item in enumerate(items):
                yield index, attempt(function, item)
        finally:
            if callers is not None and (reached := _current_folder()) != callers:
                self._folder = reached
                os.chdir(callers)


def _current_folder() -> Path | None:
    try:
        return Path.cwd()
    except FileNotFoundError:  # it has been deleted
        return None


class ThreadExecutor(Executor):
    """For compiled code that releases the GIL: nothing to start and nothing to copy."""

    inherits_state = True

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        waiting, batch_size, stopping = enumerate(items), BatchSize(), threading.Event()
        running: set[Future[Batch]] = set()

        def run(batch: Batch) -> Batch:
            start = time.perf_counter()
            values = [(i, attempt(function, item)) for i, item in batch if not stopping.is_set()]
            batch_size.record(len(batch), time.perf_counter() - start)
            return values

        with limit_blas(1), ThreadPoolExecutor(self._workers) as pool:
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
