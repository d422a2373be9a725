"""KS distances between sorted samples, as whole numbers: the distance times N times n."""

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel


def ks_distances(
    x_rows: FloatArray, y_rows: FloatArray
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each sorted row's distance, and the direction in which `y_rows` is off."""
    leads = [(_lead(x, y), _lead(y, x)) for x, y in zip(x_rows, y_rows, strict=True)]
    return np.max(leads, axis=1), np.array([direction_of(up, down) for up, down in leads])


@kernel
def direction_of(up: int, down: int) -> int:
    """Distribution functions that lead by turns differ in spread or shape, not in level."""
    return 0 if 2 * min(up, down) > max(up, down) else (up > down) - (up < down)


@kernel
def _lead(x: FloatArray, y: FloatArray) -> int:
    """The most by which x's distribution function leads y's."""
    best = j = 0
    for i in range(len(x)):
        while j < len(y) and y[j] <= x[i]:
            j += 1
        best = max(best, (i + 1) * len(y) - j * len(x))
    return best
