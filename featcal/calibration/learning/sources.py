"""Simulations for a learned extractor, from streams that no test ever uses."""

from __future__ import annotations

import math
from collections import UserDict
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from featcal.calibration.data.past import PastRuns
from featcal.calibration.job.candidates import Candidates, as_candidates
from featcal.calibration.learning.scatter import scatter_over
from featcal.calibration.sets.ranges import span_of
from featcal.core.checks import FloatArray, check_memory
from featcal.core.errors import InputError, SimulatorError, warn
from featcal.core.fingerprint import fingerprint
from featcal.core.runs import Schema, WrongShapeError
from featcal.core.streams import canonical, key_of, stream
from featcal.execution import Executor, Failure, make_executor
from featcal.execution.run import Run
from featcal.execution.witness import FAILED, Witness, witness_runs
from featcal.features import resolve_extractor
from featcal.features.contrastive import OTHER_CONDITIONS
from featcal.features.protocol import Scatter, TrainingRuns, TrainingSource
from featcal.features.resolved import ResolvedExtractor
from featcal.simulators.protocol import (
    Params,
    Shape,
    Simulator,
    as_given,
    conditions_of,
    label_of,
    releases_gil,
    simulate,
)
from featcal.simulators.streaming import FewRuns
from featcal.space.space import Dimension, Space

_MOST_POINTS = 4096
_POINTS_WITNESSED = 64
_POINTS_REPEATED = 4


def ready_extractor(
    spec: Any,
    simulator: Simulator,
    region: Space | Candidates,
    schema: Schema,
    n: int,
    run: Run,
) -> ResolvedExtractor:
    """Trained or found, if it is learned."""
    source = training_source(simulator, region, shape=schema.shape, pool=run)
    extractor = resolve_extractor(
        spec, shape=schema, training=source, models_dir=run.models_dir, progress=run.progress
    )
    conditions, model = conditions_of(simulator), extractor.contrastive_model
    if model and model.conditions:
        if not conditions or model.conditions != conditions.digest:
            raise InputError(OTHER_CONDITIONS)
        extractor = extractor.under(conditions.codes[:1])  # for trial runs, any row will do
    if n:
        watch_extractor(extractor, simulator, region, n, run)
    return extractor


def watch_extractor(
    extractor: ResolvedExtractor, simulator: Simulator, region: Space | Candidates, n: int, run: Run
) -> None:
    """A user's own function is watched, as the simulator is."""
    if not extractor.releases_gil:
        few = FewRuns(simulator, witness_runs(n), extractor.shape, extractor)
        run.watch(Witness(few, run.seed), example_candidates(region).records)


def training_source(
    simulator: Simulator,
    candidates: Any,
    *,
    shape: Shape,
    pool: Executor | None = None,
    past: PastRuns | None = None,
) -> TrainingSource:
    """Candidates drawn from a space stand for the whole space, so they all share one model."""
    region = candidates
    if not isinstance(region, Space):
        region = as_candidates(region)
        region = region.space or region
    draw = _Draw(simulator, region, shape, pool)
    return TrainingSource(
        draw, _Identity(simulator, region, past), shape, draw.digest, draw.scatter
    )


def example_candidates(region: Space | Candidates, count: int = 8) -> Candidates:
    return as_candidates(region.sample(count)) if isinstance(region, Space) else region


class _Identity(UserDict[str, Any]):
    """Worked out on first use: most extractors never ask, and candidates may be many."""

    def __init__(
        self, simulator: Simulator, region: Space | Candidates, past: PastRuns | None
    ) -> None:
        self._simulator, self._region, self._past = simulator, region, past

    @cached_property
    def data(self) -> dict[str, Any]:  # type: ignore[override]
        facts: dict[str, Any] = {
            "simulator": label_of(self._simulator),
            "simulator_code": fingerprint(as_given(self._simulator)),
        }
        for name, given in (("conditions", conditions_of(self._simulator)), ("past", self._past)):
            facts |= {name: given.digest} if given else {}
        if isinstance(self._region, Space):
            return facts | {"space": canonical(self._region.to_json())}
        keys = sorted({key_of(params).hex() for params in self._region})
        return facts | {"candidates": len(keys), "candidate_values": key_of(keys).hex()}


@dataclass(frozen=True)
class _Draw:
    simulator: Simulator
    region: Space | Candidates
    shape: Shape
    pool: Executor | None

    def __call__(self, n_runs: int, seed: int) -> TrainingRuns:
        check_memory(16 * n_runs * math.prod(self.shape), f"Training on {n_runs:,} runs")
        points, dimensions = self._points(min(n_runs, _MOST_POINTS), seed)
        edges = np.linspace(0, n_runs, len(points) + 1).round().astype(int)
        counts = np.diff(edges)
        outputs, made = np.empty((n_runs, *self.shape)), np.ones(n_runs, dtype=bool)
        tasks = [(params, int(counts[i]), i) for i, params in enumerate(points)]
        failures = {}
        task = partial(_runs_at, self.simulator, self.shape, seed)
        with self._open_pool() as pool:
            for i, runs in pool.map_with_progress(task, tasks, "Simulating training runs"):
                if isinstance(runs, Failure):
                    made[edges[i] : edges[i + 1]], failures[i] = False, runs.reason
                else:
                    outputs[edges[i] : edges[i + 1]] = runs
        names, targets = _targets(points.frame, dimensions)
        targets = np.repeat(targets, counts, axis=0)
        if not failures:
            return TrainingRuns(outputs, targets, names)
        first = failures[min(failures)]
        if not made.any():
            raise SimulatorError(f"No training run could be simulated: {first}")
        warn(f"Training left out {len(failures)} of {len(tasks)} candidates that failed: {first}")
        return TrainingRuns(outputs[made], targets[made], names)

    def digest(self, n_runs: int) -> str | None:
        """Of a few runs at every listed candidate, or across the space; None if none repeat."""
        most = _MOST_POINTS if isinstance(self.region, Candidates) else _POINTS_WITNESSED
        points = self._points(min(most, max(n_runs // 8, _POINTS_WITNESSED)), 0)[0].records
        witness = Witness(FewRuns(self.simulator, witness_runs(n_runs // len(points)), self.shape))
        with self._open_pool() as pool:
            digests = pool.collect(witness.digest, points + points[:_POINTS_REPEATED])
        digests = [FAILED if isinstance(found, Failure) else found for found in digests]
        again = digests[len(points) :]
        return key_of(digests).hex() if again == digests[: len(again)] else None

    def scatter(self) -> Scatter:
        region = self.region
        if isinstance(region, Space):
            return scatter_over(self.simulator, region, region.dimensions, self._open_pool)
        return scatter_over(self.simulator, *self._points(_MOST_POINTS, 0), self._open_pool)

    def _open_pool(self) -> AbstractContextManager[Executor]:
        if self.pool is None:
            return make_executor(threads=releases_gil(self.simulator))
        return nullcontext(self.pool)

    def _points(self, most: int, seed: int) -> tuple[Candidates, dict[str, Dimension]]:
        if isinstance(self.region, Space):
            unit = self.region.spread(most, stream(seed, "training"))
            return as_candidates(self.region.from_unit(unit)), self.region.dimensions
        # Ordered by their keys, so that the order in which they were listed changes nothing.
        distinct = {key_of(params): params for params in self.region}
        chosen = [distinct[key] for key in sorted(distinct)[:most]]
        points = as_candidates(chosen, getattr(self.simulator, "defaults", None))
        spans = {name: span_of(points.frame[name]) for name in sorted(points.names)}
        return points, {name: span for name, span in spans.items() if span}


def _runs_at(
    simulator: Simulator, shape: Shape, seed: int, task: tuple[Params, int, int]
) -> FloatArray:
    params, n, place = task
    runs = simulate(simulator, params, n, stream(seed, "training", params, place), shape)
    if not isinstance(runs, np.ndarray):
        raise WrongShapeError("its runs differ in shape from the observed ones or from each other")
    return runs.copy()


def _targets(frame: pd.DataFrame, dimensions: dict[str, Dimension]) -> tuple[list[str], FloatArray]:
    columns = {}
    for name, dimension in dimensions.items():
        if dimension.kind == "category":
            places = dimension.places(frame[name])
            for place, category in enumerate(dimension.categories):
                columns[f"{name}={category}"] = places == place
        elif dimension.is_periodic:
            angles = 2 * np.pi * dimension.to_unit(frame[name])
            columns |= {f"cos({name})": np.cos(angles), f"sin({name})": np.sin(angles)}
        else:
            columns[name] = dimension.to_unit(frame[name])
    return list(columns), pd.DataFrame(columns, index=frame.index).to_numpy(dtype=float)
