"""A local linear model of how far the market is from the data. It proposes, and decides nothing.

A KS distance is one noisy number, and slow to follow over a dozen parameters. But it is the largest
of many gaps between two distribution functions, and each gap is nearly linear in the parameters. So
all gaps are regressed on a cloud of points, and a step is taken on the fitted gaps: Gauss and
Newton's method, in a trust region. Points are in the unit cube.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.core.streams import stream
from featcal.execution import Executor, Failure
from featcal.features.resolved import ResolvedExtractor
from featcal.real_market.plan import Sample
from featcal.simulators.market import Market
from featcal.simulators.protocol import Params
from featcal.simulators.streaming import batch_size, run_batches
from featcal.space.space import Space

# A value and its gradient, from the fitted gaps.
Loss = Callable[[FloatArray], tuple[float, FloatArray]]

_LEVELS = 24  # quantiles of each observed feature, at which the gaps are taken
_POWER = 16
_LONGEST_STEP = 1.5  # standard deviations of the cloud
_STEP_PRICE = 0.001  # or a parameter that does not matter would follow the noise


def simulate_features(
    params: Params, n: int, extractor: ResolvedExtractor, rng: np.random.Generator
) -> FloatArray:
    shape = extractor.shape
    batches = run_batches(Market("quotes"), params, n, rng, shape, batch_size(shape))
    return np.concatenate([extractor(runs) for runs in batches])


def params_at(space: Space, points: FloatArray) -> list[dict[str, Any]]:
    """As `Space.from_unit`, without the table that would cost more than short runs do."""
    sides = zip(space.dimensions.values(), np.atleast_2d(points).T, strict=True)
    columns = [np.asarray(side.from_unit(unit), dtype=object) for side, unit in sides]
    rows = zip(*columns, strict=True)
    return [dict(zip(space.names, row, strict=True)) | space.fixed for row in rows]


def cloud_size(width: int) -> int:
    return 4 * width + 4


def smooth_maximum(gaps: FloatArray) -> tuple[float, FloatArray]:
    """A norm of a high power, and its gradient."""
    odd = np.abs(gaps) ** (_POWER - 1) * np.sign(gaps)  # powers of negative numbers are slow
    norm = float(odd @ gaps + 1e-200) ** (1 / _POWER)
    return norm, odd / norm ** (_POWER - 1)


def for_each_gap(by_feature: FloatArray) -> FloatArray:
    """The spread, which comes last, has one gap: it is 1 at the edges of its band."""
    return np.append(np.tile(by_feature[:-1], 2 * _LEVELS), 1.0)


def _gap_function(sample: Sample, seed: int) -> Callable[[tuple[Params, int]], FloatArray]:
    """Simulated less observed shares, below and up to each cut; and last, the spread's miss."""
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    cuts = np.quantile(sample.features[:, :-1], levels, axis=0, method="inverted_cdf")
    extractor, observed = sample.extractor, _shares(sample.features, cuts)
    low, high = np.log(sample.quotes.spread_band)

    def gaps_of(item: tuple[Params, int]) -> FloatArray:
        features = simulate_features(*item, extractor, stream(seed, "gaps", *item))
        miss = (2 * np.log(max(features[:, -1].mean(), 1e-3)) - low - high) / (high - low)
        gaps = _shares(features, cuts) - observed
        return np.append(gaps, np.arcsinh(miss) / np.arcsinh(1))  # a collapse must not dominate

    return gaps_of


def _shares(features: FloatArray, cuts: FloatArray) -> FloatArray:
    values = features[:, None, :-1]
    return np.append((values < cuts).mean(axis=0), (values <= cuts).mean(axis=0))


class Explorer:
    """Measures the gaps in `space`, and counts the runs that it has `spent`."""

    def __init__(
        self,
        sample: Sample,
        space: Space,
        executor: Executor,
        rng: np.random.Generator,
        advance: Callable[[int], None],
    ) -> None:
        self._gaps = _gap_function(sample, int(rng.integers(2**62)))
        self._space, self._executor, self._advance = space, executor, advance
        self.rng, self.width, self.spent = rng, len(space.names), 0

    def measure(self, points: FloatArray, n: int) -> tuple[FloatArray, FloatArray]:
        """The points at which the market ran, and their gaps from `n` runs each."""
        items = [(params, n) for params in params_at(self._space, points)]
        found = self._executor.collect(self._gaps, items)
        self.spent += n * len(items)
        self._advance(n * len(items))
        worked = np.array([not isinstance(gaps, Failure) for gaps in found])
        if worked.sum() <= self.width + 1:
            reason = next(gaps.reason for gaps in found if isinstance(gaps, Failure))
            raise SimulatorError(f"The market fails in most of the box: {reason}")
        return points[worked], np.array([g for g in found if not isinstance(g, Failure)])

    def step(
        self, centre: FloatArray, radius: float, n: int, loss: Loss, pull: FloatArray | float = 0.0
    ) -> tuple[float, FloatArray]:
        """The least of the loss near `centre`, less `pull` times the step; and where it is."""
        offsets = radius * self.rng.standard_normal((cloud_size(self.width) // 2, self.width))
        cloud, gaps = self.measure(np.clip(centre + np.concatenate([offsets, -offsets]), 0, 1), n)
        design = np.column_stack([np.ones(len(cloud)), (cloud - centre) / radius])
        fitted = np.linalg.lstsq(design, gaps)[0]

        def cost(step: FloatArray) -> tuple[float, FloatArray]:
            value, slope = loss(fitted[0] + step @ fitted[1:])
            value += float((_STEP_PRICE * step - pull) @ step)
            return value, fitted[1:] @ slope + 2 * _STEP_PRICE * step - pull

        faces = np.column_stack([-centre, 1 - centre]) / radius
        bounds = np.clip(faces, -_LONGEST_STEP, _LONGEST_STEP)
        found = minimize(cost, np.zeros(self.width), jac=True, method="L-BFGS-B", bounds=bounds)
        return float(found.fun), np.clip(centre + radius * found.x, 0, 1)
