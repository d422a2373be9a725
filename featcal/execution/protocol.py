"""What every executor does, and the steps that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from featcal.core.cores import limit_cores
from featcal.core.errors import FeatcalError

Item = TypeVar("Item")
Value = TypeVar("Value")
Batch = list[tuple[int, Any]]

_LONGEST_REASON = 500


@dataclass(frozen=True)
class Failure:
    """Stands in for the value of an item that raised, hung or killed its worker."""

    reason: str


class Executor(ABC):
    @abstractmethod
    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """Yields each item's place and value, in the order in which they finish.

        Any `function.warm_up()` runs in each new process before a time-out starts.
        """

    def refresh(self) -> None:  # noqa: B027
        """Hints that this process has loaded code which new workers could inherit."""

    def close(self) -> None:  # noqa: B027
        """Stops the workers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def attempt(function: Callable[[Item], Value], item: Item) -> Value | Failure:
    try:
        with limit_cores(1):
            return function(item)
    except (Exception, SystemExit) as error:
        return Failure(describe(error))


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, FeatcalError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:_LONGEST_REASON]


class BatchSize:
    """Grows batches of quick items until handing them over costs little."""

    def __init__(self, target_seconds: float = 0.03) -> None:
        self.size = 1
        self._target_seconds = target_seconds

    def record(self, count: int, seconds: float) -> None:
        fitting = int(count * self._target_seconds / max(seconds, 1e-9))
        self.size = max(1, min(fitting, 2 * self.size, 512))
