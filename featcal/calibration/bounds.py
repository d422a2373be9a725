"""Bounds on a performance measure over an eligibility set (Lemma 2 of Bai et al.)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from featcal.calibration.eligibility import EligibilitySet
from featcal.calibration.intervals import (
    Measured,
    measure_mean,
    measure_statistic,
    quantile_interval,
)
from featcal.calibration.job.probe import check_parameter_names, validate_simulator
from featcal.calibration.job.trial import threads_suffice
from featcal.calibration.observations import MAX_RUNS
from featcal.core.aliases import RunsLike, UserRuns
from featcal.core.checks import FloatArray, check_count, check_memory, check_probability
from featcal.core.errors import InputError, SimulatorError
from featcal.core.parameters import own_copy
from featcal.core.result import Result
from featcal.core.runs import FormAdapter, Runs, Schema, join_runs
from featcal.core.runs.schema import size_of
from featcal.core.storage import PathLike
from featcal.core.streams import stream
from featcal.core.vectors import gathered, vector_of
from featcal.execution import Failure
from featcal.execution.choice import ExecutorSpec
from featcal.execution.run import Run, RunOptions
from featcal.simulators.protocol import Params, Simulator, SimulatorLike, as_simulator, checked_runs
from featcal.simulators.streaming import batch_size, first_batch, run_batches

Measure = Callable[[UserRuns], RunsLike]
"""A function from runs to a value for each, or to one number for them all."""

_COLUMNS = ("estimate", "estimate_low", "estimate_high", "status", "reason")
# A doubtful interval is harmless if this many times its width stays within the bounds.
_SAFE_WIDTHS = 2


@dataclass(kw_only=True, repr=False, eq=False)
class BoundsResult(Result):
    """What `bounds` returns: an interval for the true system's measure.

    Attributes:
        table: Each eligible candidate's `estimate`, with its Monte Carlo interval from
            `estimate_low` to `estimate_high`.
        confidence: The least probability with which `low` and `high` hold the truth; 0 if the runs
            are too few to support those intervals.
        settings: The design, quantile, runs and seed that were used, and the set's caveats.
    """

    kind: ClassVar[str] = "bounds"
    _facts = ("confidence", "settings")

    confidence: float
    settings: dict[str, Any]

    @property
    def low(self) -> float:
        """The lower bound, Monte Carlo error included."""
        return float(self.table["estimate_low"].min())

    @property
    def high(self) -> float:
        """The upper bound, Monte Carlo error included."""
        return float(self.table["estimate_high"].max())

    def summary(self) -> str:
        """The bounds, their confidence, and what they rest on.

        Returns:
            One statement a line.
        """
        estimates = self.table["estimate"]
        span = f"between {self.low:.5g} and {self.high:.5g}"
        lines = [
            f"The measure lies {span}, at {100 * self.confidence:g}% confidence with Monte Carlo "
            "error included."
            if self.confidence
            else f"The runs put the measure {span}, but they support no level of confidence.",
            f"Over {estimates.count():,} eligible candidate(s), its estimates run from "
            f"{estimates.min():.5g} to {estimates.max():.5g}.",
            "Bounds come from tested points: they hold if the truth is among them, or as near "
            "as the candidates are dense.",
        ]
        if self.confidence and self.settings.get("approximate"):
            lines.append(
                "The Monte Carlo error is approximate: it cannot allow for an outcome too rare to "
                f"appear in {self.settings['n_simulations']:,} runs."
            )
        return "\n".join([*lines, *self.settings.get("caveats", [])])


def bounds(
    simulator: SimulatorLike,
    result: EligibilitySet,
    measure: Measure | None = None,
    *,
    design: Params | Callable[[dict[str, Any]], Params] | None = None,
    quantile: float | None = None,
    n_simulations: int = 2000,
    monte_carlo_alpha: float = 0.01,
    seed: int = 0,
    workers: int | None = None,
    output_dir: PathLike | None = None,
    executor: ExecutorSpec = "local",
    timeout: float | None = None,
    progress: bool = True,
    report: bool = True,
) -> BoundsResult:
    """The lowest and highest value of a performance measure over an eligibility set.

    Args:
        simulator: As in `calibrate`. It may be another than the one calibrated.
        result: The set, from `calibrate`, `search`, `infer` or `calibrate_robust`. Its warnings and
            caveats carry over.
        measure: Maps runs to a value for each run, whose mean (or `quantile`) is bounded; or to one
            number for the whole sample, which is bootstrapped. By default, each run's mean. It gets
            named runs, and runs of unequal length, as an extractor does.
        design: Parameters to set for every candidate, or a function that gives them from a
            candidate's own.
        quantile: A level between 0 and 1, to bound that quantile in place of the mean.
        n_simulations: Runs for each eligible candidate.
        monte_carlo_alpha: The error allowed for simulation noise. Only the truth's interval has to
            cover, so it is spent once, and the confidence is 1 - alpha - monte_carlo_alpha.
        seed: Fixes every random number.
        workers: How many cores to use; by default all.
        output_dir: A folder for the result and its report.
        executor: "local", "dask" or a Dask client, as in `calibrate`.
        timeout: Seconds for each candidate, after which it counts as failed.
        progress: Whether to show progress bars.
        report: False leaves `report.html` and its plots out of `output_dir`.

    Returns:
        The bounds, as `low` and `high`, with their `confidence`.

    Raises:
        InputError: If no candidate is eligible.
        SimulatorError: If the measure failed for every eligible candidate.

    Examples:
        >>> import featcal
        >>> def waits(params, n, rng):
        ...     return rng.exponential(1 / params["rate"], n)
        >>> candidates = featcal.Space({"rate": (0.5, 2)}).grid(61)
        >>> truth = featcal.SimulatedTruth({"rate": 1}, 200)
        >>> result = featcal.calibrate(waits, truth, candidates, workers=1)
        >>> late = featcal.bounds(waits, result, lambda runs: runs > 2, workers=1)
        >>> late.low < 0.135 < late.high, late.confidence  # the true chance is exp(-2)
        (True, 0.94)

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        Lemma 2.
    """
    _check_arguments(result, measure, design)
    quantile = None if quantile is None else check_probability(quantile, "quantile")
    n = check_count(n_simulations, "n_simulations", 2, MAX_RUNS)
    error = check_probability(monte_carlo_alpha, "monte_carlo_alpha")
    options = RunOptions(
        seed=seed, workers=workers, executor=executor, timeout=timeout, output_dir=output_dir,
        report=report, progress=progress,
    )  # fmt: skip
    simulator = as_simulator(simulator)
    points = [_under(design, params) for params in result.eligible_params()]
    check_parameter_names(simulator, list({name: None for params in points for name in params}))
    with Run(options, BoundsResult.kind, threads_suffice(simulator, measure)) as run:
        simulator, probe = validate_simulator(simulator, points, run, n, measure=measure)
        task = _Estimate(simulator, probe.schema, measure, quantile, n, error, run.seed)
        found = run.collect(task, points, "Measuring eligible candidates")
        changes = "a function" if callable(design) else dict(design or {})
        return run.finish(_assemble(result, task, found, changes))


def _check_arguments(result: Any, measure: Any, design: Any) -> None:
    if not isinstance(result, EligibilitySet):
        raise InputError(f"Bounds need a calibration's result, not a {type(result).__name__}.")
    if result.eligible.empty:
        state = "has no eligible candidate" if len(result.failed) else "is empty"
        raise InputError(
            f"The eligibility set {state}, so there is nothing to bound over. "
            + result.summary().splitlines()[0] * bool(len(result.failed))
        )
    if measure is not None and not callable(measure):
        raise InputError(f"measure must be a function of the runs, not {measure!r}.")
    if not (isinstance(design, Mapping | None) or callable(design)):
        raise InputError(f"design must be a dict of parameters or a function, not {design!r}.")
    for name in set(result.parameters) & set(_COLUMNS):
        raise InputError(f"A parameter cannot be called {name!r} in bounds: rename it.")


def _under(design: Any, params: dict[str, Any]) -> dict[str, Any]:
    changes = dict(design(own_copy(params)) if callable(design) else design or {})
    wholes = {vector_of(name) for name in changes.keys() - params.keys()} & params.keys()
    return gathered(params | changes, {name: np.shape(params[name]) for name in wholes})


def _assemble(
    result: EligibilitySet, task: _Estimate, found: list[Measured | Failure], design: Any
) -> BoundsResult:
    frame = result.eligible[list(result.parameters)]
    rows = [
        (*[math.nan] * 3, "failed", f.reason) if isinstance(f, Failure) else (*f.interval, "ok", "")
        for f in found
    ]
    measured = [each for each in found if isinstance(each, Measured)]
    if not measured:
        hint = " For a robust set, give a simulator that draws the inputs itself."
        raise SimulatorError(
            f"The measure failed for every eligible candidate: {rows[0][-1]}"
            + hint * (result.kind == "robust")
        )
    caveats = result.caveats()
    if missing := len(found) - len(measured) + len(result.failed):
        caveats.append(f"The bounds may be too narrow: they leave out {missing:,} that failed.")
    caveats += (unsupported := _unsupported(measured, task.n))
    settings = {"design": design, "quantile": task.quantile, "n_simulations": task.n}
    settings |= {"seed": task.seed, "approximate": any(each.runs_needed for each in measured)}
    return BoundsResult(
        table=pd.concat([frame, pd.DataFrame(rows, frame.index, list(_COLUMNS))], axis=1),
        warnings=[*result.warnings, *caveats],
        confidence=0.0 if unsupported else max(0.0, round(1 - result.alpha - task.error, 12)),
        settings=settings | {"caveats": caveats},
    )


def _unsupported(measured: list[Measured], n: int) -> list[str]:
    _, low, high = np.array([each.interval for each in measured]).T
    needed = np.array([each.runs_needed for each in measured])
    exact = "A probability (a measure that returns True or False) or a `quantile` is exact."
    if constant := int(np.isinf(needed).sum()):
        return [
            f"No confidence is claimed: for {constant:,} candidate(s) the measure was the same in "
            f"all {n:,} runs, which says nothing of the size of a rarer outcome. {exact}"
        ]
    if not (needed > n).any():
        return []
    margin = _SAFE_WIDTHS * (high - low)
    doubtful = (needed > n) & ((low - margin < low.min()) | (high + margin > high.max()))
    if not doubtful.any():
        return []
    return [
        f"No confidence is claimed: for {doubtful.sum():,} candidate(s) a few of the {n:,} runs "
        f"decide the measure. Raise n_simulations to {2 * float(f'{needed.max():.1g}'):,.0f} or "
        f"more. {exact}"
    ]


def _run_means(runs: Runs) -> FloatArray:
    if isinstance(runs, np.ndarray):
        return runs.reshape(len(runs), -1).mean(axis=1)
    if not (counts := runs.lengths.sum(axis=1)).all():
        raise InputError("An empty run has no mean: give a `measure` that says what it counts as.")
    return runs.totals(runs.values).sum(axis=1) / counts


@dataclass(frozen=True)
class _Estimate:
    simulator: Simulator
    schema: Schema
    measure: Measure | None
    quantile: float | None
    n: int
    error: float
    seed: int

    def __call__(self, params: Params) -> Measured:
        rng = stream(self.seed, "bounds", params)
        # A design may change the runs' lengths, so each candidate shows its own.
        first = first_batch(self.simulator, params, 2, stream(self.seed, "shape"))
        schema = self.schema.with_lengths_of(first.schema)
        measure = _run_means if self.measure is None else FormAdapter(self.measure, schema)
        shape = schema.shape
        batches = run_batches(self.simulator, params, self.n, rng, shape, batch_size(shape))
        if (example := np.asarray(measure(checked_runs(first, len(first), shape)))).ndim == 0:
            check_memory(24 * self.n * size_of(shape), "A measure of the whole sample")
            if self.quantile is not None:
                raise InputError("With `quantile`, the measure must give a value for each run.")
            sample = join_runs([runs.copy() for runs in batches])
            return measure_statistic(measure, sample, self.error, rng)
        values = np.concatenate([values_of(measure, runs, ", or one in all") for runs in batches])
        if self.quantile is not None:
            return Measured(quantile_interval(values, self.quantile, self.error))
        return measure_mean(values, self.error, is_event=example.dtype == bool)


def values_of(measure: Measure, runs: Runs, or_else: str = "") -> FloatArray:
    values = np.array(measure(runs), dtype=float)
    if values.size != len(runs) or not np.isfinite(values).all():
        raise InputError(
            f"The measure must give one finite number for each run{or_else}. For {len(runs)} runs "
            f"it gave shape {values.shape}, with {np.sum(~np.isfinite(values))} not finite."
        )
    return values.ravel()
