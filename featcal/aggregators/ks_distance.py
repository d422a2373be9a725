"""Two-sample KS distances, as whole numbers: the distance times N times n."""

import numpy as np
from numpy.typing import NDArray

from featcal.aggregators.ties import may_tie, merge_sorted, zero_tolerance
from featcal.core.checks import FloatArray
from featcal.core.jit import kernel


@kernel
def ks_distances(
    x_rows: FloatArray, y_rows: FloatArray, merge: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each sorted row's distance, and the direction in which `y_rows` is off.

    With `merge`, values equal but for rounding are ties. That can matter only if the distance is
    reached between two such values, so most rows skip the work.
    """
    distances = np.empty(len(x_rows), np.int64)
    directions = np.zeros(len(x_rows), np.int64)
    zero = zero_tolerance(x_rows, y_rows)
    for feature in range(len(x_rows)):
        x, y = x_rows[feature], y_rows[feature]
        up, up_from, up_to = _lead(x, y)
        down, down_from, down_to = _lead(y, x)
        if merge and (
            (2 * up > down and may_tie(up_from, up_to, x, y, zero))
            or (2 * down > up and may_tie(down_from, down_to, x, y, zero))
        ):
            x, y = merge_sorted(x, y, zero)
            up, down = _lead(x, y)[0], _lead(y, x)[0]
        distances[feature] = max(up, down)
        if 2 * min(up, down) <= max(up, down):
            directions[feature] = np.sign(up - down)
    return distances, directions


@kernel
def _lead(x: FloatArray, y: FloatArray) -> tuple[int, float, float]:
    """The most by which x's distribution function leads y's, and between which two values.

    A merge of the samples would mispredict a branch at every other step. This walks along the
    line of the best lead so far instead, where nearly every comparison says "no better".
    """
    n_x, n_y = len(x), len(y)
    best, best_i, best_j = 0, 0, 0
    for i in range(n_x - 1, -1, -(n_x // 12 + 1)):  # a rough first answer spares most updates
        j = int(np.searchsorted(y, x[i], side="right"))
        if (i + 1) * n_y - j * n_x > best:
            best, best_i, best_j = (i + 1) * n_y - j * n_x, i, j
    i, j, lead = 0, 0, n_y
    while i < n_x and j < n_y:
        if lead > best:
            if y[j] > x[i]:
                best, best_i, best_j = lead, i, j
            else:
                j += 1
                lead -= n_x
                continue
        i += 1
        lead += n_y
    return best, x[best_i], y[best_j]
