"""What a simulator is, and the checked way to call one."""

from __future__ import annotations

import functools
import inspect
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from featcal.core.aliases import RunsLike, UserRuns
from featcal.core.errors import InputError, SimulatorError
from featcal.core.labels import carrying, labels_along
from featcal.core.parameters import Params as Params
from featcal.core.parameters import own_copy
from featcal.core.runs import Batch, Runs, Schema, UnevenRuns, as_schema, failed, gather
from featcal.core.runs import Shape as Shape
from featcal.core.runs import WrongShapeError as WrongShapeError
from featcal.core.runs.forms import as_array, as_given_runs
from featcal.core.runs.missing import GAPS, hidden, patched
from featcal.core.runs.reading import read_one
from featcal.core.runs.uneven import are_finite

if TYPE_CHECKING:
    from featcal.simulators.conditions import Conditions


class Simulator(Protocol):
    """What every method calls: a function that makes independent runs at given parameters."""

    def __call__(self, params: Params, n: int, rng: np.random.Generator, /) -> UserRuns:
        """Simulate.

        Args:
            params: Values by name.
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            An array `(n,)`, `(n, T)` or `(n, C, T)`; a dict of such outputs; or a list of runs,
            which may have named outputs or unequal lengths.
        """
        ...


# These take a dict, which is what a user's function gets, so that it may be annotated with either.
BatchFunction: TypeAlias = Callable[[dict[str, Any], int, np.random.Generator], RunsLike]
"""`f(params, n, rng)`, which makes n independent runs."""

SingleRunFunction: TypeAlias = Callable[[dict[str, Any], np.random.Generator], RunsLike]
"""`f(params, rng)`, which makes one run."""

SimulatorLike: TypeAlias = BatchFunction | SingleRunFunction
"""A function of either form, or any of `featcal.simulators`."""


@dataclass(frozen=True)
class OneRunAtATime:
    """A simulator from a function that makes a single run.

    The methods wrap such a function themselves. This is for making batches of your own.

    Args:
        function: `function(params, rng)`.
    """

    function: SingleRunFunction

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> UserRuns:
        """Call the function n times.

        Args:
            params: Values by name.
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            An array, or a list of the runs if they are dicts or fit no array.
        """
        batch = gather(self.each_run(params, n, rng))
        if batch.schema.uneven or batch.schema.form == "dict":
            return as_given_runs(batch.runs, batch.schema)
        return as_array(batch.runs, batch.schema)

    def each_run(self, params: Params, n: int, rng: np.random.Generator) -> list[Any]:
        """Call the function n times, without joining the runs.

        Args:
            params: Values by name. Each call gets a copy.
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            Each run's numbers, with their names.
        """
        return [read_one(self.function(own_copy(params), rng)) for _ in range(n)]


@dataclass(frozen=True)
class InOrder:
    """A simulator whose outputs always come as `schema` has them, with an observed run's gaps."""

    simulator: Simulator
    schema: Schema

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> Batch:
        batch = gather(raw_output(self.simulator, params, n, rng)).ordered(self.schema)
        if not (gaps := dict.get(params, GAPS)):  # type: ignore[call-overload]
            return batch
        if not isinstance(runs := batch.shaped(self.schema), np.ndarray):
            raise WrongShapeError("with missing values, every run must be as long as the data's")
        return Batch(hidden(runs, [*map(int, gaps.split())]), self.schema)

    @property
    def defaults(self) -> Params:
        return getattr(self.simulator, "defaults", {})


@dataclass(frozen=True)
class Patched:
    """For trial runs, before it is known in which cells a simulator may return NaN."""

    simulator: Simulator

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> Batch:
        batch = gather(raw_output(self.simulator, params, n, rng))
        is_array = isinstance(batch.runs, np.ndarray)
        return replace(batch, runs=patched(np.asarray(batch.runs))) if is_array else batch


@dataclass(frozen=True)
class Conditioned:
    """A simulator that needs one row of `conditions` in its parameters.

    A call that names none, as a trial run's does, gets a row that its parameters choose.
    """

    simulator: Simulator
    conditions: Conditions

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> Batch:
        rows, full = self.conditions.rows, own_copy(params)
        if not dict.__contains__(full, self.conditions.table.columns[0]):
            choice = zlib.crc32(repr(list(dict.values(full))).encode())
            dict.update(full, rows[choice % len(rows)])
        dict.pop(full, GAPS, None)
        batch = gather(raw_output(self.simulator, full, n, rng))
        # A series may be longer under one condition than under another.
        return Batch(batch.runs, replace(batch.schema, listed=True))

    @property
    def defaults(self) -> Params:
        return getattr(self.simulator, "defaults", {})


def conditions_of(simulator: Any) -> Conditions | None:
    simulator = simulator.simulator if isinstance(simulator, InOrder | Patched) else simulator
    return simulator.conditions if isinstance(simulator, Conditioned) else None


def as_simulator(candidate: Any) -> Simulator:
    """Accepts `f(params, n, rng)` and `f(params, rng)`, told apart by their arguments."""
    if inspect.isclass(candidate):
        raise InputError(f"The simulator is a class: pass an instance, {candidate.__name__}().")
    if not callable(candidate):
        raise InputError(f"The simulator must be callable, not a {type(candidate).__name__}.")
    try:
        signature = inspect.signature(getattr(candidate, "py_func", candidate))
    except (TypeError, ValueError):  # compiled functions may not tell
        return candidate
    names = list(signature.parameters)
    one_run = _accepts(signature, 2)
    if _accepts(signature, 3) and not (one_run and names[1:2] == ["rng"]):
        return candidate
    if one_run and names[1] not in ("n", "size", "n_runs"):
        return OneRunAtATime(candidate)
    raise InputError(
        "A simulator takes (params, n, rng), or (params, rng) if it makes one run; "
        f"{label_of(candidate)} takes {signature}."
    )


def simulate(
    simulator: Simulator,
    params: Params,
    n: int,
    rng: np.random.Generator,
    shape: Shape | None = None,
) -> Runs:
    """`n` finite runs, each of `shape` if it is given; but see `Batch.shaped`."""
    return checked_runs(raw_output(simulator, params, n, rng), n, shape)


def raw_output(simulator: Simulator, params: Params, n: int, rng: np.random.Generator) -> Any:
    if isinstance(simulator, OneRunAtATime):
        return simulator.each_run(params, n, rng)
    return simulator(own_copy(params), n, rng)


def checked_runs(output: Any, n: int, shape: Shape | None) -> Runs:
    """A `Batch` is taken to be in order already."""
    is_plain = type(output) is np.ndarray and output.dtype == np.float64
    if is_plain and shape is not None and output.shape == (n, *shape) and np.isfinite(output).all():
        return output  # training comes here for every run
    runs = (batch := gather(output)).runs
    if isinstance(runs, UnevenRuns):
        if len(runs) != n:
            raise WrongShapeError(f"asked for {n} runs, the simulator returned {len(runs)}")
    elif not 1 <= runs.ndim <= 4 or len(runs) != n or runs.size == 0:
        raise WrongShapeError(
            f"asked for {n} runs, the simulator returned shape {runs.shape}; "
            f"it must be ({n},), ({n}, T), ({n}, C, T) or ({n}, C, H, W)"
        )
    if shape is not None and (batch.schema.shape != shape or batch.schema.form == "frame"):
        wanted = as_schema(shape)
        runs = (batch if batch is output else batch.ordered(wanted)).shaped(wanted)
    if not are_finite(runs):
        values = runs.values if isinstance(runs, UnevenRuns) else [runs]
        what = "NaN" if any(np.isnan(each).any() for each in values) else "an infinite value"
        raise SimulatorError(f"the simulator returned {what} in {failed(runs).sum()} of {n} runs")
    return runs


def stack_runs(runs: list[Any]) -> Any:
    """Runs from files: an array with the first one's names, or a list if their shapes differ."""
    if not all(isinstance(run, np.ndarray) for run in runs):
        return runs
    if len({run.shape for run in runs}) > 1:
        ndim = max(run.ndim for run in runs)
        return [_with_one_step(run, ndim) for run in runs]
    batch = gather(runs)
    if batch.schema.uneven or batch.schema.form == "frame" or batch.stamps:
        return runs
    assert isinstance(batch.runs, np.ndarray)
    return carrying(batch.runs, ((), *batch.schema.labels)) if batch.schema.labels else batch.runs


def _with_one_step(run: np.ndarray, ndim: int) -> np.ndarray:
    """Beside longer files, one with a single number or a single row holds a run of one step."""
    if run.ndim == 1 and ndim == 2 and (labels := labels_along(run, 0)):
        return carrying(np.asarray(run)[:, None], labels)
    return np.atleast_1d(run)


def releases_gil(simulator: Any) -> bool:
    """Whether threads are enough: the simulator is thread-safe, compiled and cannot crash."""
    return getattr(as_given(simulator), "releases_gil", False) is True


def as_given(simulator: Any) -> Any:
    while isinstance(simulator, InOrder | Patched | Conditioned):
        simulator = simulator.simulator
    return simulator


def label_of(simulator: Any) -> str:
    simulator = as_given(simulator)
    while isinstance(simulator, OneRunAtATime | functools.partial):
        simulator = simulator.function if isinstance(simulator, OneRunAtATime) else simulator.func
    return str(getattr(simulator, "__name__", type(simulator).__name__))


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
