"""How many cores the current code may use, so that nested pools do not oversubscribe."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)


@cache
def _machine_cores() -> int:
    import joblib  # its count respects affinity and container quotas

    return int(joblib.cpu_count())


def available_cores() -> int:
    """All cores, or one inside an executor's task."""
    return _limit.get() or _machine_cores()


@contextmanager
def limit_cores(count: int) -> Iterator[None]:
    """For featcal's own pools, and for BLAS, whose idle threads spin and whose rounding varies."""
    token = _limit.set(count)
    try:
        with limit_blas(count):
            yield
    finally:
        _limit.reset(token)


@contextmanager
def limit_blas(count: int) -> Iterator[None]:
    _blas.hold(count)
    try:
        yield
    finally:
        _blas.release(count)


class _BlasThreads:
    """BLAS has one setting for the whole process, so it gets the least that any thread holds.

    threadpoolctl's own context would search the loaded libraries for every task, and one thread
    leaving it would lift another's limit.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: list[int] = []
        self._applied: int | None = None
        self._libraries: list[Any] = []
        self._usual: dict[str, int] = {}
        self._n_modules = 0

    def hold(self, count: int) -> None:
        with self._lock:
            self._held.append(count)
            self._apply()

    def release(self, count: int) -> None:
        with self._lock:
            self._held.remove(count)
            self._apply()

    def _apply(self) -> None:
        most = min(self._held, default=None)
        if len(sys.modules) != self._n_modules:  # an import may bring a BLAS of its own
            from threadpoolctl import ThreadpoolController

            self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            self._n_modules = len(sys.modules)
        elif most == self._applied:
            return
        for library in self._libraries:
            usual = self._usual.setdefault(library.filepath, library.num_threads)
            if usual and (wanted := min(usual, most or usual)) != library.num_threads:
                library.set_num_threads(wanted)
        self._applied = most
        if most is None:
            self._usual.clear()


_blas = _BlasThreads()
