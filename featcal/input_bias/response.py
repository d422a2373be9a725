"""Running the simulator at many parameter values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, SimulatorError, unknown_name
from featcal.core.progress import progress_bar
from featcal.core.streams import stream
from featcal.execution import Executor, Failure
from featcal.simulators.protocol import Simulator, simulate

Quantity = Callable[[FloatArray], Any]
_PURPOSE = "input bias"
_WORTH_A_BAR = 20


class RunFailedError(SimulatorError):
    """The simulator gave no answer at some parameter values."""


def as_quantity(spec: Any) -> Quantity | None:
    """None stands for the output itself."""
    if callable(spec) or spec == "mean":
        return spec if callable(spec) else None
    side, _, text = str(spec).partition(":")
    if side not in ("above", "at_most"):
        raise unknown_name("quantity", spec, ("mean", "above:LEVEL", "at_most:LEVEL"))
    try:
        level = float(text)
    except ValueError:
        level = np.nan
    if not np.isfinite(level):
        raise InputError(f"The quantity {spec!r} needs a finite number, as in '{side}:5'.")
    return lambda runs: runs > level if side == "above" else runs <= level


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs to make `n` runs."""

    simulator: Simulator
    names: Sequence[str]
    fixed: Mapping[str, Any]
    quantity: Quantity | None
    n: int
    seed: int

    def params(self, values: FloatArray) -> dict[str, Any]:
        return {**self.fixed, **dict(zip(self.names, values.tolist(), strict=True))}

    def rng(self, *key: Any) -> np.random.Generator:
        return stream(self.seed, _PURPOSE, *key)

    def __call__(self, item: tuple[FloatArray, tuple[Any, ...]]) -> FloatArray:
        values, key = item
        return self.measured(simulate(self.simulator, self.params(values), self.n, self.rng(*key)))

    def measured(self, outputs: FloatArray) -> FloatArray:
        """One finite number for each run."""
        n = len(outputs)
        if self.quantity is None:
            if outputs.size != n:
                raise SimulatorError(
                    f"each run has shape {outputs.shape[1:]}, and the bias of one number is "
                    "corrected. Pass `quantity`, a function from the runs to a number for each."
                )
            return outputs.reshape(n)
        measured = np.asarray(self.quantity(outputs), dtype=np.float64)
        if measured.shape not in ((n,), (n, 1)):
            raise SimulatorError(
                f"quantity must return one number for each of {n} runs, not shape {measured.shape}."
            )
        if not np.isfinite(measured).all():
            raise SimulatorError("quantity returned NaN or an infinite value.")
        return measured.reshape(n)


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, runs: FloatArray) -> "Estimate":
        """The mean of independent runs, with its standard error."""
        spread = (runs - runs[0]).std(ddof=1) if len(runs) > 1 else 0.0
        return cls(float(runs.mean()), float(spread / np.sqrt(len(runs))))


@dataclass(frozen=True)
class Response:
    """With `common` random numbers, simulation noise cancels from every comparison."""

    experiment: Experiment
    pool: Executor
    common: bool = True
    progress: bool = False

    def runs(self, points: FloatArray, purpose: str, *, paired: bool = False) -> FloatArray:
        """(len(points), n) outputs. `paired` points share random numbers that no others use."""
        outputs = np.empty((len(points), self.experiment.n))
        shared = (purpose,) if paired else ("common",) if self.common else None
        items = [(values, shared or (purpose, index)) for index, values in enumerate(points)]
        show = self.progress and len(points) >= _WORTH_A_BAR
        with progress_bar(f"Simulating {purpose}", len(points), show) as advance:
            for index, found in self.pool.map(self.experiment, items):
                outputs[index] = self.checked(found, points[index])
                advance(1)
        return outputs

    def checked(self, found: Any, values: FloatArray) -> Any:
        if isinstance(found, Failure):
            pairs = zip(self.experiment.names, values, strict=True)
            where = ", ".join(f"{name}={value:.6g}" for name, value in pairs)
            raise RunFailedError(f"the simulator failed at {where}: {found.reason.rstrip('.')}.")
        return found
