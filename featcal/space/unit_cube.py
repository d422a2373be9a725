"""Points spread over the unit cube, or over the part of it that constraints allow."""

import warnings
from collections.abc import Callable

import numpy as np

from featcal.core.checks import FloatArray, check_known
from featcal.space.constraints import Mask

SAMPLING_METHODS = ("sobol", "lhs", "uniform")
MOST_TRIES = 2**18

Allows = Callable[[FloatArray], Mask]

_TRIES_A_POINT = 10
_MOVES = 24


def unit_sample(
    m: int, width: int, rng: np.random.Generator, method: str, allows: Allows | None = None
) -> FloatArray:
    """`m` points; or none at all, if `allows` refuses every one of `MOST_TRIES` points."""
    draw = _source(width, rng, method)
    if allows is None or m == 0:
        return draw(m)
    found, tried = np.empty((0, width)), 0
    while len(found) < m and tried < max(MOST_TRIES, _TRIES_A_POINT * m):
        points = draw(min(max(m, tried, 16), MOST_TRIES))
        found, tried = np.vstack([found, points[allows(points)]]), tried + len(points)
    return _multiplied(found, m, allows, rng) if 0 < len(found) < m else found[:m]


def close_in(
    inner: FloatArray, outer: FloatArray, allows: Allows, halvings: int
) -> tuple[FloatArray, FloatArray]:
    """Pairs of an allowed point and another, each brought nearer to the edge between them."""
    for _ in range(halvings):
        middle = (inner + outer) / 2
        is_in = allows(middle)[:, None]
        inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
    return inner, outer


def in_cube(points: FloatArray) -> Mask:
    return (points.min(axis=1) >= 0) & (points.max(axis=1) <= 1)


def _source(width: int, rng: np.random.Generator, method: str) -> Callable[[int], FloatArray]:
    check_known("sampling method", [method], SAMPLING_METHODS)
    if method == "uniform":
        return lambda m: rng.random((m, width))
    from scipy.stats import qmc

    engine = qmc.Sobol(width, rng=rng) if method == "sobol" else qmc.LatinHypercube(width, rng=rng)

    def draw(m: int) -> FloatArray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any m is even enough
            return np.asarray(engine.random(m))

    return draw


def _multiplied(seeds: FloatArray, m: int, allows: Allows, rng: np.random.Generator) -> FloatArray:
    """Where too little is allowed to draw and discard: symmetric steps keep points uniform."""
    points = seeds[np.arange(m) % len(seeds)]
    for _ in range(_MOVES):
        first, second = points[rng.integers(m, size=(2, m))]
        jitter = (0.1 * points.std(axis=0) + 1e-4) * rng.standard_normal(points.shape)
        trials = points + 10 ** rng.uniform(-1.3, 0, (m, 1)) * (first - second + jitter)
        rows = np.flatnonzero(in_cube(trials))
        rows = rows[allows(trials[rows])]
        points[rows] = trials[rows]
    return points
