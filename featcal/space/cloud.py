"""Points spread evenly through a set that is known only by a test of membership."""

import math
from collections.abc import Callable

import numpy as np

from featcal.core.checks import FloatArray
from featcal.space.constraints import Mask
from featcal.space.piece import root_of
from featcal.space.unit_cube import in_cube

Accepts = Callable[[FloatArray], Mask]
LogLikelihood = Callable[[FloatArray], FloatArray]

CLOUD = 600  # enough for the covariance of 40 parameters, and to keep a mode of 1% of the volume
_KEPT = 0.2  # of a cloud, at each step up to a level


def spread(
    seeds: FloatArray,
    count: int,
    accepts: Accepts,
    rng: np.random.Generator,
    sweeps: int = 2,
    jitter: FloatArray | None = None,
) -> FloatArray:
    """`count` points of the cube, by differential evolution from `seeds`.

    Each step is along the difference of two other points, and so has the set's own shape (ter
    Braak, 2006, "A Markov Chain Monte Carlo version of the genetic algorithm Differential
    Evolution"). A normal step with the root `jitter` lets a single seed grow.
    """
    points = seeds[np.resize(rng.permutation(len(seeds)), max(count, 64))]
    size, width = points.shape
    for _ in range(sweeps * (5 + width)):  # a random walk forgets its start in about `width` steps
        first, second = points[rng.integers(size, size=(2, size))]
        noise = 0.1 * root_of(points[:CLOUD]) + (0 if jitter is None else jitter)
        lengths = 10 ** rng.uniform(-1, 0.3, (size, 1)) / math.sqrt(width)
        trials = points + lengths * (first - second + rng.standard_normal((size, width)) @ noise)
        rows = np.flatnonzero(in_cube(trials))
        rows = rows[accepts(trials[rows])] if len(rows) else rows
        points[rows] = trials[rows]
    return points[:count]


def above(log_likelihood: LogLikelihood, floor: float, accepts: Accepts) -> Accepts:
    """The test of a level set. `accepts` may be slow, so it is asked last."""

    def is_inside(points: FloatArray) -> Mask:
        found = log_likelihood(points) >= floor
        if found.any():
            found[found] = accepts(points[found])
        return found

    return is_inside


def level_set(
    log_likelihood: LogLikelihood,
    floor: float,
    cloud: FloatArray,
    peaks: FloatArray,
    accepts: Accepts,
    rng: np.random.Generator,
) -> FloatArray:
    """A cloud above `floor`, reached in steps from a `cloud` that may be far wider.

    This is subset simulation (Au and Beck, 2001, "Estimation of small failure probabilities in high
    dimensions by subset simulation"). The `peaks` join every step, so that none is lost.
    """
    level = -math.inf
    while level < floor:
        seeds = np.vstack([peaks, cloud])
        values = log_likelihood(seeds)
        rise = float(np.quantile(values, 1 - _KEPT, method="higher"))
        level = min(rise, floor) if rise > level else floor
        inside = above(log_likelihood, level, accepts)
        seeds = seeds[values >= min(level, values.max())]
        cloud = spread(seeds, CLOUD, inside, rng, 1 + (level == floor), 1e-3 * root_of(cloud))
    return cloud
