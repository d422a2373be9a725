"""Choosing an executor from a user's options."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeAlias

from featcal.core.checks import check_count, check_known
from featcal.core.cores import available_cores
from featcal.core.errors import InputError
from featcal.execution.in_process import SerialExecutor, ThreadExecutor
from featcal.execution.protocol import Executor, Failure, Item, Value

MAX_WORKERS = 1024


class DaskClient(Protocol):
    """A `distributed.Client`, which is an optional dependency."""

    @property
    def scheduler(self) -> Any:
        """The connection to its scheduler."""


ExecutorSpec: TypeAlias = str | Mapping[str, Any] | DaskClient | Executor
"""Where the work runs: "local", "dask", `{"name": "dask", "address": ...}` or a Dask client."""


def make_executor(
    executor: ExecutorSpec = "local",
    workers: int | None = None,
    timeout: float | None = None,
    threads: bool = False,
) -> Executor:
    """`executor` is "local", "dask", `{"name": "dask", "address": ...}`, a Dask client, or an
    `Executor`. `threads` says that the work is thread-safe and releases the GIL."""
    if isinstance(executor, Executor):
        return _Borrowed(executor)
    if workers is not None:
        workers = check_count(workers, "workers", maximum=MAX_WORKERS)
    if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout > 0):
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    name, address = _name_and_address(executor)
    if name == "dask":
        from featcal.execution.dask import DaskExecutor

        return DaskExecutor(address, workers, timeout)
    count = workers or available_cores()
    if timeout is None and (workers == 1 or (threads and count == 1)):
        return SerialExecutor()
    if timeout is None and threads:
        return ThreadExecutor(count)
    from featcal.execution.processes import ProcessExecutor

    return ProcessExecutor(count, timeout)


def _name_and_address(executor: Any) -> tuple[str, Any]:
    if type(executor).__module__.startswith("distributed."):
        return "dask", executor
    options = dict(executor) if isinstance(executor, Mapping) else {"name": executor}
    name, address = options.pop("name", "local"), options.pop("address", None)
    check_known("executor", [name], ("local", "dask"))
    check_known("executor option", options, ("name", "address", "check"))  # the last is for `Run`
    if name == "local" and address is not None:
        raise InputError("A scheduler's address needs executor=dask.")
    return name, address


class _Borrowed(Executor):
    """The caller's executor, which is the caller's to close."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    @property
    def inherits_state(self) -> bool:
        """Processes that were forked before this job may have missed a change."""
        return isinstance(self._executor, SerialExecutor | ThreadExecutor)

    @property
    def works_side_by_side(self) -> bool:
        return self._executor.works_side_by_side

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        return self._executor.map(function, items)
