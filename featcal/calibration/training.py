"""Simulations for a learned extractor, from streams that no test ever uses."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from featcal.calibration.candidates import Candidates, as_candidates
from featcal.calibration.probe import check_parameter_names
from featcal.calibration.ranges import span_of
from featcal.calibration.space import Dimension, Space, unit_sample
from featcal.core.checks import FloatArray, check_memory
from featcal.core.errors import SimulatorError, warn
from featcal.core.fingerprint import fingerprint
from featcal.core.progress import progress_bar
from featcal.core.storage import PathLike
from featcal.core.streams import canonical, key_of, stream
from featcal.execution import Executor, Failure, make_executor
from featcal.features import resolve_extractor
from featcal.features.protocol import TrainingRuns, TrainingSource
from featcal.features.resolved import ResolvedExtractor
from featcal.simulators.protocol import (
    Params,
    Shape,
    Simulator,
    as_simulator,
    label_of,
    releases_gil,
    simulate,
)

_MOST_POINTS = 4096


def train(
    simulator: Any,
    candidates: Any,
    extractor: Any = "regressor",
    *,
    models_dir: PathLike | None = "models",
    workers: int | None = None,
    executor: Any = "local",
    timeout: float | None = None,
    progress: bool = True,
) -> ResolvedExtractor:
    """Train an extractor on simulations across `candidates` (or a `Space`), and store it.

    Pass what it returns as `extractor`. A matching model in `models_dir` is used as it is.
    """
    simulator = as_simulator(simulator)
    region = candidates if isinstance(candidates, Space) else as_candidates(candidates)
    examples = example_candidates(region)
    check_parameter_names(simulator, examples.names)
    with make_executor(executor, workers, timeout, releases_gil(simulator)) as pool:
        shape = run_shape(simulator, examples, pool)
        source = training_source(simulator, region, shape=shape, pool=pool, progress=progress)
        return resolve_extractor(
            extractor, shape=shape, training=source, models_dir=models_dir, progress=progress
        )


def training_source(
    simulator: Simulator,
    candidates: Any,
    *,
    shape: Shape,
    pool: Executor | None = None,
    progress: bool = True,
) -> TrainingSource:
    """Candidates drawn from a space stand for the whole space, so they all share one model."""
    region = candidates
    if not isinstance(region, Space):
        region = as_candidates(region)
        region = region.space or region
    identity = _Identity(simulator, region)
    return TrainingSource(_Draw(simulator, region, shape, pool, progress), identity, shape)


def example_candidates(region: Space | Candidates) -> Candidates:
    return as_candidates(region.sample(8)) if isinstance(region, Space) else region


def run_shape(simulator: Simulator, candidates: Candidates, pool: Executor) -> Shape:
    reasons = []
    for params in candidates.records[:8]:
        [(_, runs)] = pool.map(partial(_runs_at, simulator, None, 0), [(params, 2, -1)])
        if not isinstance(runs, Failure):
            return tuple(runs.shape[1:])
        reasons.append(runs.reason)
    raise SimulatorError(f"The simulator failed on every candidate tried. The first: {reasons[0]}")


class _Identity(Mapping[str, Any]):
    """Worked out on first use: most extractors never ask, and candidates may be many."""

    def __init__(self, simulator: Simulator, region: Space | Candidates) -> None:
        self._simulator, self._region = simulator, region

    @cached_property
    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "simulator": label_of(self._simulator),
            "simulator_code": fingerprint(self._simulator),
        }
        if isinstance(self._region, Space):
            return facts | {"space": canonical(self._region.to_json())}
        keys = sorted({key_of(params).hex() for params in self._region})
        return facts | {"candidates": len(keys), "candidate_values": key_of(keys).hex()}

    def __getitem__(self, name: str) -> Any:
        return self._facts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)


@dataclass(frozen=True)
class _Draw:
    simulator: Simulator
    region: Space | Candidates
    shape: Shape
    pool: Executor | None
    progress: bool

    def __call__(self, n_runs: int, seed: int) -> TrainingRuns:
        check_memory(16 * n_runs * math.prod(self.shape), f"Training on {n_runs:,} runs")
        points, dimensions = self._points(min(n_runs, _MOST_POINTS), seed)
        edges = np.linspace(0, n_runs, len(points) + 1).round().astype(int)
        counts = np.diff(edges)
        outputs, made = np.empty((n_runs, *self.shape)), np.ones(n_runs, dtype=bool)
        tasks = [(params, int(counts[i]), i) for i, params in enumerate(points)]
        failures = {}
        with (
            make_executor(self.pool or "local", threads=releases_gil(self.simulator)) as pool,
            progress_bar("Simulating training runs", len(tasks), self.progress) as advance,
        ):
            for i, runs in pool.map(partial(_runs_at, self.simulator, self.shape, seed), tasks):
                if isinstance(runs, Failure):
                    made[edges[i] : edges[i + 1]], failures[i] = False, runs.reason
                else:
                    outputs[edges[i] : edges[i + 1]] = runs
                advance(1)
        names, targets = _targets(points.frame, dimensions)
        targets = np.repeat(targets, counts, axis=0)
        if not failures:
            return TrainingRuns(outputs, targets, names)
        first = failures[min(failures)]
        if not made.any():
            raise SimulatorError(f"No training run could be simulated: {first}")
        warn(f"Training left out {len(failures)} of {len(tasks)} candidates that failed: {first}")
        return TrainingRuns(outputs[made], targets[made], names)

    def _points(self, most: int, seed: int) -> tuple[Candidates, dict[str, Dimension]]:
        if isinstance(self.region, Space):
            unit = unit_sample(most, len(self.region.names), stream(seed, "training"), "sobol")
            return as_candidates(self.region.from_unit(unit)), self.region.dimensions
        # Ordered by their keys, so that the order in which they were listed changes nothing.
        distinct = {key_of(params): params for params in self.region}
        chosen = [distinct[key] for key in sorted(distinct)[:most]]
        points = as_candidates(chosen, getattr(self.simulator, "defaults", None))
        spans = {name: span_of(points.frame[name]) for name in sorted(points.names)}
        return points, {name: span for name, span in spans.items() if span}


def _runs_at(
    simulator: Simulator, shape: Shape | None, seed: int, task: tuple[Params, int, int]
) -> FloatArray:
    params, n, place = task
    return simulate(simulator, params, n, stream(seed, "training", params, place), shape).copy()


def _targets(frame: pd.DataFrame, dimensions: dict[str, Dimension]) -> tuple[list[str], FloatArray]:
    columns = {}
    for name, dimension in dimensions.items():
        if dimension.kind == "category":
            for category in dimension.categories:
                columns[f"{name}={category}"] = frame[name].map(str) == str(category)
        else:
            columns[name] = dimension.to_unit(frame[name])
    return list(columns), pd.DataFrame(columns, index=frame.index).to_numpy(dtype=float)
