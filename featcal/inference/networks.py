"""The contrastive network, trained on the whole box or within a region.

It learns phi(x) . eta(theta) - a(theta), a log likelihood up to a term in x, by telling each run's
parameters from its neighbours' (Durkan, Murray and Papamakarios, 2020, "On Contrastive Learning
for Likelihood-free Inference").
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from featcal.calibration.learning.likelihood import (
    NetworkLikelihood,
    RegionLikelihood,
    local_points,
)
from featcal.calibration.learning.scatter import BoxRuns, describe
from featcal.core.checks import FloatArray
from featcal.execution.witness import digest_of
from featcal.features.contrastive import ContrastiveModel
from featcal.features.contrastive_features import plan_contrastive
from featcal.features.protocol import Scatter, ScatteredRuns
from featcal.features.resolved import ResolvedExtractor
from featcal.features.series.quadratic import Quadratic
from featcal.features.settings import shortened
from featcal.inference.budget import FEWEST_TO_SPARE
from featcal.inference.problem import Problem
from featcal.space.lattice import Lattice
from featcal.space.piece import Piece


@dataclass(frozen=True)
class Network:
    """It has `pieces` if it was trained within them. The `extractor` is code, and is not stored.

    One of the whole box knows nothing of the `turns` that the data have since given the space.
    """

    model: ContrastiveModel
    pieces: tuple[Piece, ...] = ()
    extractor: ResolvedExtractor | None = None
    turns: FloatArray | float = 0.0

    @property
    def likelihood(self) -> NetworkLikelihood:
        network = self.model.parameters
        return RegionLikelihood(network, self.pieces) if self.pieces else NetworkLikelihood(network)

    def terms(self, points: FloatArray) -> FloatArray:
        """eta and then a, at points of the box."""
        network, pieces = self.model.parameters, self.pieces
        levels = network.levels[: points.shape[1]]
        return network(local_points(pieces, levels, points) if pieces else points + self.turns)

    def features(self, inputs: FloatArray, n_conditions: int) -> FloatArray:
        """phi. The model may read only the first of the inputs, and may ignore the conditions."""
        n_codes, width = n_conditions * bool(self.model.conditions), len(self.model.scaling.centre)
        read = np.hstack([inputs[:, : width - n_codes], inputs[:, inputs.shape[1] - n_codes :]])
        return self.model.phi(self.model.scaling(read))


class Reader(NamedTuple):
    """What a regression reads: the inputs, with the features of any `network`.

    Or only its scores: phi along the `slopes` in which eta changes near the best point. Besides
    one for each parameter, a few follow its curvature, which a large set needs (Efron, 1975,
    "Defining the curvature of a statistical problem").
    """

    network: Network | Quadratic | None = None
    slopes: FloatArray | None = None

    @classmethod
    def of_scores(cls, network: Any, best: Any, near: Any, phi: FloatArray) -> "Reader":
        """The principal components of the log ratios of the points `near` to the `best`."""
        steps = (network.terms(near) - network.terms(best[None]))[:, :-1]
        steps /= (phi @ steps.T).std(axis=0)[:, None] + 1e-30
        shares, mixes = np.linalg.eigh(np.cov(steps @ phi.T))
        count = min(2 * len(best), len(best) + 4, (shares > 1e-6 * shares[-1]).sum())
        return cls(network, mixes[:, -max(count, 1) :].T @ steps)

    def __call__(self, inputs: FloatArray, n_conditions: int) -> FloatArray:
        if self.network is None:
            return inputs
        features = self.network.features(inputs, n_conditions)
        if self.slopes is not None:
            return features @ self.slopes.T
        own, codes = np.hsplit(inputs, [inputs.shape[1] - n_conditions])
        return np.hstack([own, features, codes])


class BoxTraining:
    """Networks of the whole box. The first `pilot` runs of a larger one are those of the first.

    Their runs follow the network's seed and not the job's, so that one network serves every job.
    They `count` even if it is found in store, so that the answer is the same either way.
    """

    def __init__(self, problem: Problem, pilot: int) -> None:
        self._problem, self._pilot, self.count = problem, pilot, 0
        self._drawn: dict[int, ScatteredRuns] = {}
        where = problem.space, problem.run, problem.journal
        self._new = BoxRuns(problem.simulator, *where, "training")

    def network(self, count: int, past: ScatteredRuns, is_last: bool) -> Network:
        """Only the last is given all the `past` runs."""
        past, self.count = past if is_last else past.first(count), count
        sizes = [size for size in (self._pilot, count - self._pilot) if size]

        def draw() -> ScatteredRuns:
            return reduce(ScatteredRuns.joined, [*map(self._runs, range(2), sizes), past])

        return train_network(self._problem, count + len(past.points), draw)

    def forget_runs(self) -> None:
        self._drawn.clear()
        self._new.forget()

    def _runs(self, stage: int, count: int) -> ScatteredRuns:
        if stage not in self._drawn:
            inputs, seed = self._problem.inputs, self._problem.options.extractor.get("seed") or 0
            self._drawn[stage] = self._new.draw(count, seed, f"training {stage}", inputs)[0]
        return self._drawn[stage]


def train_network(
    problem: Problem, count: int, draw: Callable[[], ScatteredRuns], pieces: tuple[Piece, ...] = ()
) -> Network:
    """On the `count` runs that `draw` gives, unless it is found in store.

    One of the whole box has not seen the data, and goes to `models_dir`. Any other is kept with
    the job's own work.
    """
    run, source, levels = problem.run, problem.source, problem.space.levels
    assert source is not None

    def snapped(*_: Any) -> ScatteredRuns:
        runs = draw()
        points = Lattice(problem.space.dimensions).snap(runs.points)
        return replace(runs, points=local_points(pieces, levels, points) if pieces else points)

    scatter = Scatter(
        snapped, levels + (len(pieces),) * (len(pieces) > 1), describe(problem.space.dimensions),
        not pieces, problem.inputs.n_values * (problem.options.extractor.get("inputs") is None),
    )  # fmt: skip
    source, folder = replace(source, scatter=lambda: scatter), run.models_dir
    if pieces or folder is None:
        # The journal's witnesses have already shown that the simulator is the same.
        region = {"region": digest_of(draw().points)} if pieces else {}
        source = replace(source, identity={**source.identity, **region}, digest=None)
        folder = problem.journal.folder if problem.journal else None
    # With many observed runs the intervals come from the local correction.
    is_easy = len(levels) <= 2 and problem.data.count >= FEWEST_TO_SPARE
    options = shortened(problem.options.extractor, count, is_easy)
    made = plan_contrastive(
        options, problem.reading.spec, lambda: problem.inputs, source, folder, run.progress
    )()
    return Network(made.model, pieces, ResolvedExtractor([made], problem.data.schema))
