"""How many cores the current code may use, so that nested pools do not oversubscribe."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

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
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)
