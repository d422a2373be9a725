import numpy as np
import pytest

from featcal.aggregators.ks_grid import grid_ks_distances, ks_distances, lay_grid
from featcal.aggregators.samples import sorted_rows
from featcal.aggregators.ties import merge_ties

SHAPES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "half zeros": lambda rng, shape: np.maximum(rng.normal(size=shape), 0),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape) ** 9,
    "whole float range": lambda rng, shape: 1.7e308 * rng.uniform(-1, 1, shape),
    "subnormal": lambda rng, shape: 1e-320 * rng.normal(size=shape),
    "dense": lambda rng, shape: 300 + rng.normal(size=shape),
    "dense float32": lambda rng, shape: (300 + rng.normal(size=shape)).astype("f4").astype("f8"),
    "dense with atoms": lambda rng, shape: (
        300
        + np.where(
            rng.random(shape) < 0.1, 0.1 * rng.integers(-9, 9, shape), rng.normal(size=shape)
        )
    ),
    "constant": lambda rng, shape: np.full(shape, -0.3),
}


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("sizes", [(1, 1), (3, 40), (300, 7), (250, 250), (600, 900)])
def test_the_grid_agrees_with_sorting_and_merging_everything(kind, sizes, rng):
    x, y = (SHAPES[kind](rng, (size, 400)) for size in sizes)
    y *= rng.choice([1, 1, 1 - 1e-7, 1 - 3e-6, 0.999, 0.5, -1], 400)
    with np.errstate(over="ignore"):
        y[:, :50] = np.clip(y[:, :50].astype(np.float32), -1e38, 1e38)
    expected = ks_distances(*map(sorted_rows, merge_ties(x, y)))
    np.testing.assert_array_equal(grid_ks_distances(lay_grid(x), y), expected)
