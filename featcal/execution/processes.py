"""Worker processes, so that an item which hangs or crashes takes nothing else with it.

The usual pools lose every running task when one worker dies, and cannot stop a single task.
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from featcal.core.errors import InputError, warn
from featcal.execution import worker
from featcal.execution.in_process import SerialExecutor
from featcal.execution.pickling import PickledFunction, UnpicklableError, pickle_function
from featcal.execution.protocol import Batch, BatchSize, Executor, Failure, Item, Value

# Windows waits on 63 handles at most, and Python adds some of its own.
_MOST_AWAITED = 60 if sys.platform == "win32" else sys.maxsize
_POLL_SECONDS = 0.01


@dataclass(eq=False)
class _Lane:
    """A worker, the function that it has, and the items whose values have not come."""

    worker: worker.Worker
    pickled: PickledFunction | None = None
    is_ready: bool = False
    items: deque[tuple[int, Any]] = field(default_factory=deque)
    item_start: float = 0.0

    def send_items(self) -> None:
        self.worker.send([item for _, item in self.items])
        self.item_start = time.monotonic()


class ProcessExecutor(Executor):
    """`timeout` is in seconds for each item."""

    def __init__(self, workers: int, timeout: float | None = None) -> None:
        self._workers = workers
        self._timeout = timeout or math.inf
        self._lanes: list[_Lane] = []
        self._caller = SerialExecutor()

    @property
    def inherits_state(self) -> bool:
        return worker.fork_is_safe() and all(lane.worker.is_forked for lane in self._lanes)

    @property
    def works_side_by_side(self) -> bool:
        return self._workers > 1

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        try:
            pickled = pickle_function(function)
        except UnpicklableError as error:
            if self._timeout < math.inf:
                raise
            warn(f"Running in this process, on one core. {error}")
            return self._caller.map(function, items)
        return self.map_pickled(pickled, items)

    def map_pickled(
        self, pickled: PickledFunction, items: Iterable[Any]
    ) -> Iterator[tuple[int, Any]]:
        fresh, batch_size = enumerate(items), BatchSize(target_seconds=0.1)
        returned: deque[tuple[int, Any]] = deque()
        try:
            while True:
                for _ in range(self._workers - len(self._busy)):
                    batch = [returned.popleft()] if returned else [*islice(fresh, batch_size.size)]
                    if not batch:
                        break
                    self._assign(pickled, batch)
                if not (busy := self._busy):
                    return
                _wait([lane.worker.connection for lane in busy], self._patience(busy))
                for lane in busy:
                    yield from self._collect(lane, batch_size, returned)
        finally:
            for lane in self._busy:
                self._retire(lane)

    def refresh(self) -> None:
        for lane in [lane for lane in self._lanes if lane.worker.is_forked]:
            self._retire(lane)

    def close(self) -> None:
        for lane in list(self._lanes):
            self._retire(lane)

    @property
    def _busy(self) -> list[_Lane]:
        return [lane for lane in self._lanes if lane.items]

    def _assign(self, pickled: PickledFunction, batch: Batch) -> None:
        for dead in [x for x in self._lanes if not x.items and not x.worker.process.is_alive()]:
            self._retire(dead)
        lane = next((lane for lane in self._lanes if not lane.items), None)
        if lane is None:
            lane = _Lane(worker.Worker())
            self._lanes.append(lane)
        lane.items.extend(batch)
        if lane.pickled == pickled:
            lane.send_items()
        else:
            lane.pickled, lane.is_ready = pickled, False
            lane.worker.send(pickled)

    def _patience(self, busy: list[_Lane]) -> float:
        """At most a second: a dead worker's pipe stays open if a child of it lives on."""
        deadlines = [lane.item_start + self._timeout for lane in busy if lane.is_ready]
        return max(0.0, min([1.0, *(deadline - time.monotonic() for deadline in deadlines)]))

    def _collect(
        self, lane: _Lane, batch_size: BatchSize, returned: deque[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        is_alive = lane.worker.process.is_alive()
        finished: list[tuple[int, Any]] = []
        try:
            while lane.items and lane.worker.connection.poll():
                kind, value = lane.worker.connection.recv()
                if kind == worker.DONE:
                    finished += [(lane.items.popleft()[0], one) for one in value]
                elif kind == worker.READY:
                    lane.is_ready = True
                    lane.send_items()
                elif kind == worker.INTERRUPTED:
                    yield from finished
                    raise KeyboardInterrupt
                else:
                    raise InputError(f"A worker process could not load the job: {value}")
        except (EOFError, OSError):
            is_alive = False
            lane.worker.process.join(1)
        now = time.monotonic()
        if finished:
            batch_size.record(len(finished), now - lane.item_start)
            lane.item_start = now
        is_late = lane.is_ready and now - lane.item_start > self._timeout
        if lane.items and (is_late or not is_alive):
            ending = self._retire(lane)
            if not lane.is_ready:
                raise InputError(f"A worker process ended with {ending} while loading the job.")
            late = f"timed out after {self._timeout:g} s"
            reason = late if is_alive else f"its worker process died with {ending}"
            if len(lane.items) == 1:
                finished.append((lane.items[0][0], Failure(reason, is_fatal=True)))
            else:  # values may have been lost with it, so each item runs alone to find the culprit
                returned.extend(lane.items)
        yield from finished

    def _retire(self, lane: _Lane) -> str:
        self._lanes.remove(lane)
        return lane.worker.stop()


def _wait(connections: list[Any], seconds: float) -> None:
    """Every lane is polled afterwards, so those that cannot be awaited only shorten the wait."""
    is_all = len(connections) <= _MOST_AWAITED
    wait(connections[:_MOST_AWAITED], seconds if is_all else min(seconds, _POLL_SECONDS))
