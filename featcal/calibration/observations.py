"""The observed side of a calibration: the user's runs, or runs simulated from a known truth."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from featcal.calibration.trial import REALISM_RUNS
from featcal.core.checks import FloatArray, check_count
from featcal.core.errors import InputError, SimulatorError
from featcal.core.progress import progress_bar
from featcal.core.streams import stream
from featcal.execution import Executor, Failure
from featcal.features.resolved import ResolvedExtractor
from featcal.simulators.protocol import Params, Shape, Simulator, simulate
from featcal.simulators.streaming import batch_size

MAX_RUNS = 10_000_000


@dataclass(frozen=True)
class SimulatedTruth:
    """In place of observed data: `n_runs` runs of the simulator itself at `params`."""

    params: Params
    n_runs: int


@dataclass
class Observations:
    """`runs` holds all the user's runs, but only the first batch of a simulated truth."""

    runs: FloatArray
    count: int
    truth: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    series: dict[str, Any] | None = None

    @property
    def shape(self) -> Shape:
        return tuple(self.runs.shape[1:])

    @property
    def sample(self) -> FloatArray:
        return self.runs[:REALISM_RUNS]


def gather(observed: Any, simulator: Simulator, seed: int, pool: Executor) -> Observations:
    if isinstance(observed, SimulatedTruth):
        count = check_count(observed.n_runs, "The number of observed runs", 2, MAX_RUNS)
        one_run = _simulate_here(simulator, observed.params, seed, pool, (-1, 1))
        first = (0, min(count, batch_size(one_run.shape[1:])))
        runs = _simulate_here(simulator, observed.params, seed, pool, first)
        return Observations(runs, count, dict(observed.params))

    from featcal.observed import Observed, dependence_warning, load_observed

    if isinstance(observed, str | os.PathLike):
        observed = load_observed(observed)
    if not isinstance(observed, Observed):
        runs = as_runs(observed)
        warning = dependence_warning(runs)
        return Observations(runs, len(runs), warnings=[warning] if warning else [])
    runs = as_runs(observed.runs)
    series = observed.series and {"series": observed.series, "step_seconds": observed.step_seconds}
    return Observations(runs, len(runs), None, list(observed.warnings), series or None)


def observed_features(
    observations: Observations,
    extractor: ResolvedExtractor,
    simulator: Simulator,
    seed: int,
    pool: Executor,
    progress: bool,
) -> FloatArray:
    """Batch by batch, so that a simulated truth is never held whole."""
    size, held = batch_size(observations.shape), len(observations.runs)
    features = np.empty((observations.count, len(extractor.feature_names)))
    for start in range(0, held, size):
        features[start : min(start + size, held)] = extractor(observations.runs[start:][:size])
    batches = [(s, min(size, observations.count - s)) for s in range(held, len(features), size)]
    if batches:
        task = partial(_truth_features, extractor, simulator, observations.truth or {}, seed)
        with progress_bar("Simulating the truth", len(batches), progress) as advance:
            for index, block in pool.map(task, batches):
                start, n = batches[index]
                features[start : start + n] = _or_raise(block)
                advance(1)
    return features


def as_runs(observed: Any) -> FloatArray:
    if isinstance(observed, Mapping) or observed is None:
        raise InputError("The observed data must be an array of runs, or a file's path.")
    if isinstance(observed, np.ma.MaskedArray):
        observed = np.ma.filled(observed.astype(float), np.nan)
    try:
        if np.iscomplexobj(observed):
            raise TypeError("they are complex")
        runs = np.asarray(observed, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The observed runs must be real numbers, as many in every run: {error}"
        ) from None
    if not 1 <= runs.ndim <= 3 or runs.size == 0:
        raise InputError(
            f"The observed runs have shape {runs.shape}; it must be (N,), (N, T) or (N, C, T)."
        )
    if len(runs) < 2:
        raise InputError(
            f"There is only one observed run, of shape {runs.shape[1:]}. Give independent runs, "
            "one a row; `read_observed` can cut a long series into windows."
        )
    if not np.isfinite(runs).all():
        place = tuple(np.argwhere(~np.isfinite(runs))[0].tolist())
        raise InputError(f"The observed runs hold {runs[place]} at index {list(place)}.")
    return runs


def _truth_runs(
    simulator: Simulator, params: Params, seed: int, batch: tuple[int, int]
) -> FloatArray:
    start, n = batch
    return simulate(simulator, params, n, stream(seed, "truth", params, start))


def _truth_features(
    extractor: ResolvedExtractor,
    simulator: Simulator,
    params: Params,
    seed: int,
    batch: tuple[int, int],
) -> FloatArray:
    return np.array(extractor(_truth_runs(simulator, params, seed, batch)))


def _simulate_here(
    simulator: Simulator, params: Params, seed: int, pool: Executor, batch: tuple[int, int]
) -> FloatArray:
    [(_, runs)] = pool.map(partial(_truth_runs, simulator, params, seed), [batch])
    return _or_raise(runs).copy()


def _or_raise(value: FloatArray | Failure) -> FloatArray:
    if isinstance(value, Failure):
        raise SimulatorError(f"Simulating the truth failed: {value.reason}")
    return value
