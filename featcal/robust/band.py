"""The Kolmogorov-Smirnov band around the data, as linear constraints on weights.

The d distinct observed values of a feature cut the line into 2d + 1 cells: even cells lie between
the values, odd cells are the values themselves. A simulated run matters only through its cells.
The weighted distribution function is furthest above the data's at the end of an even cell, and
furthest below at an odd one, so one constraint a cell gives the exact supremum, ties or not.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import kolmogi, kolmogorov

from featcal.core.checks import FloatArray

Cells = NDArray[np.integer]
Indices = NDArray[np.intp]


def threshold_at(alpha: float, n_features: int) -> float:
    """Kolmogorov's quantile at 1 - alpha / n_features."""
    return float(kolmogi(alpha / n_features))


def p_value_of(degree: FloatArray | float, n_features: int) -> FloatArray:
    """The alpha at which `degree` is the threshold."""
    return np.minimum(1.0, n_features * kolmogorov(degree))


class Band:
    """`counts[v, c]` is the number of observed runs whose feature v falls in cell c.

    Constraints are numbered as the cells of the flattened `counts`.
    """

    def __init__(self, counts: NDArray[np.integer]) -> None:
        self.counts = counts
        self.n_features, self.width = counts.shape
        sizes = counts.sum(axis=1, keepdims=True)
        self.target = (np.cumsum(counts, axis=1) / sizes).ravel()
        self.scale = (np.sqrt(sizes) * (-1.0) ** np.arange(self.width)).ravel()

    @classmethod
    def around(cls, data_sets: Sequence[Cells], runs: Sequence[Indices] | None = None) -> "Band":
        """From the observed cells, (features, runs) for each data set, or from some `runs`."""
        width = 2 + max(int(cells.max()) for cells in data_sets)
        if runs is not None:
            data_sets = [cells[:, chosen] for cells, chosen in zip(data_sets, runs, strict=True)]
        rows = [np.bincount(row, minlength=width) for cells in data_sets for row in cells]
        return cls(np.array(rows))

    def number(self, cells: Cells) -> Indices:
        """Cells (features, runs) as positions in the flattened band."""
        return cells.astype(np.intp) + self.width * np.arange(self.n_features)[:, None]

    def excess(self, positions: Indices, weights: FloatArray) -> FloatArray:
        """The q that each constraint needs in order to hold under these weights."""
        mass = np.bincount(positions.ravel(), np.tile(weights, self.n_features), self.counts.size)
        cumulative = np.cumsum(mass.reshape(self.counts.shape), axis=1).ravel()
        return self.scale * (cumulative - self.target)

    def penalty(self, positions: Indices, multipliers: FloatArray) -> FloatArray:
        """For each run, `multipliers @ excess` were all the weight put on that run."""
        pressure = multipliers * self.scale
        tails = np.cumsum(pressure.reshape(self.counts.shape)[:, ::-1], axis=1)[:, ::-1]
        return tails.ravel()[positions].sum(axis=0) - pressure @ self.target
