"""Bounds on a performance measure over an eligibility set (Lemma 2 of Bai et al.)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from featcal.calibration.observations import MAX_RUNS
from featcal.calibration.probe import check_parameter_names
from featcal.calibration.result import CalibrationResult
from featcal.calibration.trial import threads_suffice
from featcal.core.checks import FloatArray, check_count, check_memory, check_probability
from featcal.core.errors import InputError, SimulatorError, warn
from featcal.core.progress import progress_bar
from featcal.core.result import Parts, Result
from featcal.core.storage import PathLike
from featcal.core.streams import stream
from featcal.execution import Failure, make_executor
from featcal.simulators.protocol import Params, Simulator, as_simulator
from featcal.simulators.streaming import batch_size, run_batches

Measure = Callable[[FloatArray], Any]
Interval = tuple[float, float, float]

_COLUMNS = ("estimate", "estimate_low", "estimate_high", "status", "reason")
_RESAMPLES = 2000


@dataclass(kw_only=True, repr=False, eq=False)
class BoundsResult(Result):
    """`low` and `high` hold the true system's measure with probability at least `confidence`.

    `table` has each eligible candidate's `estimate`, with its Monte Carlo interval.
    """

    kind: ClassVar[str] = "bounds"

    confidence: float
    settings: dict[str, Any]

    @property
    def low(self) -> float:
        return float(self.table["estimate_low"].min())

    @property
    def high(self) -> float:
        return float(self.table["estimate_high"].max())

    def summary(self) -> str:
        estimates = self.table["estimate"]
        return (
            f"The measure lies between {self.low:.5g} and {self.high:.5g}, at "
            f"{100 * self.confidence:g}% confidence with Monte Carlo error included.\n"
            f"Over {estimates.count():,} eligible candidate(s), its estimates run from "
            f"{estimates.min():.5g} to {estimates.max():.5g}.\n"
            "Bounds come from tested points: they hold if the truth is among them, or as near "
            "as the candidates are dense."
        )

    def to_parts(self) -> Parts:
        return Parts({"confidence": self.confidence, "settings": self.settings})

    @classmethod
    def fields_from(cls, parts: Parts) -> dict[str, Any]:
        return {name: parts.facts[name] for name in ("confidence", "settings")}


def bounds(
    simulator: Any,
    result: CalibrationResult,
    measure: Measure | None = None,
    *,
    design: Mapping[str, Any] | Callable[[dict[str, Any]], Params] | None = None,
    quantile: float | None = None,
    n_simulations: int = 2000,
    monte_carlo_alpha: float = 0.01,
    seed: int = 0,
    workers: int | None = None,
    output_dir: PathLike | None = None,
    executor: Any = "local",
    timeout: float | None = None,
    progress: bool = True,
) -> BoundsResult:
    """The lowest and highest value of a measure over `result`'s eligible candidates.

    measure: maps runs to a value for each run, whose mean (or `quantile`) is bounded; or to one
        number for the whole sample, which is bootstrapped. By default, each run's mean.
    design: parameters to set for every candidate, or a function that changes a candidate's.
        The simulator, too, may be another than the one calibrated.
    monte_carlo_alpha: the error allowed for simulation noise. Only the truth's interval has to
        cover, so it is spent once, and the confidence is 1 - alpha - monte_carlo_alpha.
    """
    if not isinstance(result, CalibrationResult):
        raise InputError(f"Bounds need a calibration's result, not a {type(result).__name__}.")
    if result.eligible.empty:
        raise InputError("The eligibility set is empty, so there is nothing to bound over.")
    if measure is not None and not callable(measure):
        raise InputError(f"measure must be a function of the runs, not {measure!r}.")
    for name in set(result.parameters) & set(_COLUMNS):
        raise InputError(f"A parameter cannot be called {name!r} in bounds: rename it.")
    error = check_probability(monte_carlo_alpha, "monte_carlo_alpha")
    task = _Estimate(
        simulator=as_simulator(simulator),
        measure=measure or _run_means,
        quantile=None if quantile is None else check_probability(quantile, "quantile"),
        n=check_count(n_simulations, "n_simulations", 2, MAX_RUNS),
        error=error,
        seed=check_count(seed, "seed", 0),
    )
    frame = result.eligible[list(result.parameters)]
    points = [_under(design, record) for record in frame.to_dict("records")]
    check_parameter_names(task.simulator, list(points[0]))
    rows: list[Any] = [None] * len(points)
    with (
        make_executor(executor, workers, timeout, threads_suffice(task.simulator, measure)) as pool,
        progress_bar("Measuring eligible candidates", len(points), progress) as advance,
    ):
        for index, found in pool.map(task, points):
            if isinstance(found, Failure):
                rows[index] = (math.nan, math.nan, math.nan, "failed", found.reason)
            else:
                rows[index] = (*found, "ok", "")
            advance(1)
    estimates = pd.DataFrame(rows, columns=list(_COLUMNS), index=frame.index)
    failed = estimates.loc[estimates["status"] != "ok", "reason"]
    if len(failed) == len(estimates):
        raise SimulatorError(f"The measure failed for every eligible candidate: {failed.iloc[0]}")
    warnings = list(result.warnings)
    if missing := len(failed) + len(result.failed):
        warnings.append(f"The bounds may be too narrow: they leave out {missing:,} that failed.")
    changes = "a function" if callable(design) else dict(design or {})
    settings = {"design": changes, "quantile": quantile, "n_simulations": task.n, "seed": task.seed}
    bounded = BoundsResult(
        table=pd.concat([frame, estimates], axis=1),
        warnings=warnings,
        confidence=max(0.0, round(1 - result.settings.alpha - error, 12)),
        settings=settings,
    )
    for warning in warnings:
        warn(warning)
    if output_dir is not None:
        bounded.save(output_dir)
    return bounded


def _under(design: Any, record: dict[str, Any]) -> dict[str, Any]:
    """A blank in the table is a parameter that the candidate left at its default."""
    params = {name: value for name, value in record.items() if pd.isna(value) is not True}
    return params | dict(design(dict(params)) if callable(design) else design or {})


def _run_means(runs: FloatArray) -> FloatArray:
    return runs.reshape(len(runs), -1).mean(axis=1)


@dataclass(frozen=True)
class _Estimate:
    simulator: Simulator
    measure: Measure
    quantile: float | None
    n: int
    error: float
    seed: int

    def __call__(self, params: Params) -> Interval:
        rng = stream(self.seed, "bounds", params)
        first = next(run_batches(self.simulator, params, 2, stream(self.seed, "shape"), None, 2))
        shape = first.shape[1:]
        batches = run_batches(self.simulator, params, self.n, rng, shape, batch_size(shape))
        if np.ndim(self.measure(first)) == 0:
            check_memory(24 * self.n * first[0].size, "A measure of the whole sample")
            return self._bootstrap(np.concatenate([runs.copy() for runs in batches]), rng)
        values = np.concatenate([self._values(runs) for runs in batches])
        if self.quantile is not None:
            return quantile_interval(values, self.quantile, self.error)
        return mean_interval(values, self.error)

    def _values(self, runs: FloatArray) -> FloatArray:
        values = np.array(self.measure(runs), dtype=float)
        if values.size != len(runs) or not np.isfinite(values).all():
            raise InputError(
                f"The measure must give one finite number a run, or one in all. For {len(runs)} "
                f"runs it gave shape {values.shape}, {np.sum(~np.isfinite(values))} not finite."
            )
        return values.ravel()

    def _bootstrap(self, runs: FloatArray, rng: np.random.Generator) -> Interval:
        if self.quantile is not None:
            raise InputError("With `quantile`, the measure must give a value for each run.")
        draws = [self.measure(rng.choice(runs, len(runs))) for _ in range(_RESAMPLES)]
        estimate = float(self.measure(runs))
        if not np.isfinite([estimate, *draws]).all():
            raise InputError("The measure gave NaN or an infinite value.")
        low, high = np.quantile(draws, [self.error / 2, 1 - self.error / 2])
        return estimate, float(low), float(high)


def mean_interval(values: FloatArray, error: float) -> Interval:
    """Exact for a probability, where a rare event would give Student's interval no width."""
    mean = float(values.mean())
    if np.isin(values, (0, 1)).all():
        low, high = stats.binomtest(int(values.sum()), len(values)).proportion_ci(1 - error)
        return mean, float(low), float(high)
    half = float(stats.t.isf(error / 2, len(values) - 1) * stats.sem(values))
    return mean, mean - half, mean + half


def quantile_interval(values: FloatArray, level: float, error: float) -> Interval:
    """From order statistics, for any distribution; unbounded where the runs are too few."""
    padded = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    low, high = stats.binom.ppf([error / 2, 1 - error / 2], len(values), level).astype(int)
    return float(np.quantile(values, level)), float(padded[low]), float(padded[high + 1])
