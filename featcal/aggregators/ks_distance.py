"""KS distances between sorted samples, as whole numbers: the distance times N times n."""

import numpy as np
from numpy.typing import NDArray

from featcal.aggregators.ties import merge_sorted
from featcal.core.checks import FloatArray
from featcal.core.jit import kernel


@kernel
def ks_distances(
    x_rows: FloatArray, y_rows: FloatArray
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each sorted row's distance, and the direction in which `y_rows` is off."""
    distances, directions = np.empty(len(x_rows), np.int64), np.empty(len(x_rows), np.int64)
    for feature in range(len(x_rows)):
        up, down = _lead(x_rows[feature], y_rows[feature]), _lead(y_rows[feature], x_rows[feature])
        distances[feature], directions[feature] = max(up, down), direction_of(up, down)
    return distances, directions


def merged_ks_distances(
    x_rows: FloatArray, y_rows: FloatArray, zero: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`ks_distances`, after making values that differ only by rounding equal in place."""
    for x, y in zip(x_rows, y_rows, strict=True):
        merge_sorted(x, y, zero)
    return ks_distances(x_rows, y_rows)


@kernel
def direction_of(up: int, down: int) -> int:
    """Distribution functions that lead by turns differ in spread or shape, not in level."""
    return 0 if 2 * min(up, down) > max(up, down) else int(np.sign(up - down))


@kernel
def _lead(x: FloatArray, y: FloatArray) -> int:
    """The most by which x's distribution function leads y's."""
    best = j = 0
    for i in range(len(x)):
        while j < len(y) and y[j] <= x[i]:
            j += 1
        best = max(best, (i + 1) * len(y) - j * len(x))
    return best
