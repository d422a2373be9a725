"""Only for opening inferences that were stored in format version 1. Nothing new is made here.

Such a result holds one of three surfaces: a network's with a correction, a normal likelihood on
the network's basis, or stages of regressions. Each is evaluated as it was then.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import chi2

from featcal.calibration.job.trial import Verdict
from featcal.calibration.sets.evidence import Arrays, under
from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features.contrastive import ParameterNetwork, encode
from featcal.inference.learned import as_verdicts, stored_test
from featcal.inference.testing import PointTest
from featcal.simulators.conditions import Conditions
from featcal.space.domain import Domain
from featcal.space.search import Search
from featcal.space.space import Space


@dataclass(frozen=True)
class _Walls(Domain):
    """The edges had `margins`, and a network's own edge of failures came last.

    Its `wall . basis` is the log odds that the simulator works, with the intercept last.
    """

    margins: FloatArray
    network: ParameterNetwork | None

    def slack(self, points: FloatArray) -> FloatArray:
        found = super().slack(points)
        if self.network and len(wall := self.network.wall):
            found = np.column_stack([found, _basis(self.network, points) @ wall[:-1] + wall[-1]])
        return found - self.margins


@dataclass(frozen=True)
class FirstFormat:
    """Stands for a `learned.Fit`. Its `facts` and `arrays` are kept whole, to be saved again."""

    facts: dict[str, Any]
    arrays: Arrays
    search: Search
    cloud: FloatArray
    point_test: PointTest | None

    @classmethod
    def from_arrays(
        cls, facts: dict[str, Any], arrays: Arrays, space: Space, conditions: Conditions | None
    ) -> "FirstFormat":
        test = stored_test(facts, arrays, conditions) if "model" in facts else None
        network, walls = test.network.model.parameters if test else None, under("walls", arrays)
        edges, margins = Domain.from_arrays(walls, space), walls["margins"]
        kinds = np.pad(edges.is_constraint, (0, len(margins) - len(edges.forms)))
        domain = _Walls(space, edges.terms, edges.forms, kinds, margins, network)
        if network:
            surface = partial(
                _on_network, network, under("surface", arrays), len(arrays["features"])
            )
        else:
            surface = partial(_in_stages, facts, arrays, space.levels)
        cloud = domain.unsnapped(arrays["landmarks"], stream(0, "landmarks"))
        search = Search(surface, domain)
        return cls(
            facts, arrays, search, cloud[domain.accepts(cloud) | (np.arange(len(cloud)) == 0)], test
        )

    def verdicts(self, points: FloatArray, alpha: float) -> list[Verdict]:
        squares, chance = -2 * self.search.relaxed(points), self.arrays["chance"]
        freedom = len(self.arrays[f"{self.facts['stages'] - 1}/stage/seen"])
        beyond = 1 - np.searchsorted(chance, squares) / len(chance)
        critical = max(np.quantile(chance, 1 - alpha), chi2.isf(alpha, freedom))
        p_values = np.maximum(beyond, chi2.sf(squares, freedom))
        return as_verdicts(np.sqrt(squares / critical), p_values, alpha)

    def to_arrays(self) -> tuple[dict[str, Any], Arrays]:
        return self.facts, self.arrays


def _basis(network: ParameterNetwork, points: FloatArray) -> FloatArray:
    return network.layers.basis(encode(points, network.levels, network.periodic))


def _on_network(
    network: ParameterNetwork, fitted: Arrays, count: int, points: FloatArray
) -> FloatArray:
    basis, last = _basis(network, points), network.layers.weights[-1]
    if "means" in fitted:
        return -((basis @ fitted["means"][:-1] + fitted["means"][-1]) ** 2).sum(axis=1) / 2
    return basis @ (last[:, :-1] @ fitted["sums"] - count * (last[:, -1] + fitted["correction"]))


def _in_stages(
    facts: dict[str, Any], arrays: Arrays, levels: tuple[int, ...], points: FloatArray
) -> FloatArray:
    """The earlier stages fade out inside each gate."""
    encoded, squares = encode(points, levels), np.zeros(len(points))
    for place in range(facts["stages"]):
        if place:
            low, high = arrays["gates"][place - 1]
            squares *= np.clip((squares - low) / (high - low), 0, 1)
        scores = _scores(under(str(place), arrays), facts["count"], encoded)
        squares = np.maximum(squares, (scores**2).sum(axis=1))
    return -squares / 2


def _scores(stage: Arrays, count: int, points: FloatArray) -> FloatArray:
    basis, emulator = under("basis", stage), under("emulator", stage)
    places = (points - basis["centre"]) @ basis["whitening"]
    width = places.shape[1]
    first, second = np.triu_indices(width) if width <= 6 else (np.arange(width),) * 2
    gaps = cdist(places, basis["knots"], "sqeuclidean") / max(width, 1)
    bumps = (np.exp(-gaps / 2) + 0.1 * np.exp(-3 * gaps)) @ basis["mixing"]
    products = places[:, first] * places[:, second] / width
    terms = np.hstack([np.ones((len(places), 1)), places, products, bumps])
    variance = np.exp(np.clip(terms @ emulator["log_variances"], *emulator["variance_limits"]))
    error = ((terms @ emulator["doubts"]) ** 2).sum(axis=2).T
    misses = stage["stage/seen"] - terms @ emulator["slopes"]
    return misses / np.sqrt(variance / count + 1.5 * error) @ stage["stage/whitening"]
