"""Whether a flat vector is a table of exchangeable rows, as (x1, y1, x2, y2, ...) is.

Two runs from one point are compared. If a column's cells are exchangeable, their ranks in the one
run say nothing of their ranks in the other: Spearman's correlation has the mean 0 and the variance
1 / (rows - 1). The same goes for the cells' sizes, and for correlations between neighbouring rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from featcal.core.checks import FloatArray
from featcal.core.runs import Schema

_FEWEST_ROWS, _MOST_COLUMNS = 3, 8
# In standard errors. The gap between the first two keeps a faint trend from passing for columns.
_ALIKE, _UNLIKE, _DEPENDENT = 2.5, 3.5, 5.0


class Fold(NamedTuple):
    """The `columns` come one after the other, unless they are `interleaved` row by row."""

    columns: int
    interleaved: bool

    def __call__(self, runs: FloatArray) -> FloatArray:
        """From (..., values) to (..., columns, rows)."""
        if self.interleaved:
            return runs.reshape(*runs.shape[:-1], -1, self.columns).swapaxes(-1, -2)
        return runs.reshape(*runs.shape[:-1], self.columns, -1)


def flat_length(schema: Schema) -> int:
    """Of a run that is one vector of a fixed length, named or not. Otherwise 0."""
    is_flat = len(schema.outputs) == len(schema.outputs[0]) == 1 and len(schema.shape) <= 2
    return max(schema.outputs[0][0], 0) if is_flat else 0


def may_be_folded(schema: Schema) -> bool:
    return flat_length(schema) >= _FEWEST_ROWS and not (schema.counters or schema.clocks)


def find_fold(pairs: FloatArray) -> Fold | None:
    """The fold with the fewest columns whose rows are exchangeable, for pairs (n, 2, values)."""
    length, single = pairs.shape[2], Fold(1, False)
    folds = [single]
    if _scores(single(pairs))[0] > _UNLIKE:
        counts = range(2, min(length // _FEWEST_ROWS, _MOST_COLUMNS) + 1)
        folds = [Fold(k, way) for k in counts if length % k == 0 for way in (True, False)]
    for fold in folds:
        pattern, dependence = _scores(fold(pairs))
        if pattern < _ALIKE and dependence < _DEPENDENT:
            return fold
    return None


def _scores(pairs: FloatArray) -> tuple[float, float]:
    """How far a pair's runs agree on a pattern down the rows, and on dependence between rows."""
    count, _, width, length = pairs.shape
    sizes = np.abs(pairs - np.median(pairs, axis=(1, 3), keepdims=True))
    ranks = rankdata(np.stack([pairs, sizes]), axis=-1) - (length + 1) / 2
    ranks /= np.linalg.norm(ranks, axis=-1, keepdims=True) + 1e-300
    agreement = (ranks[:, :, 0] * ranks[:, :, 1]).sum(axis=(2, 3))
    # Several columns may depend on each other, which the spread over the pairs then shows.
    variance = np.maximum(agreement.var(axis=1) * (width > 1), width / (length - 1))
    patterns = agreement.sum(axis=1) / np.sqrt(count * variance)
    # Centred cells sum to zero, so neighbours' products have a mean that is taken out.
    lagged = ranks[..., 1:] @ ranks[..., :-1].swapaxes(-1, -2)
    lagged += ranks @ ranks.swapaxes(-1, -2) / length
    dependence = (lagged[:, :, 0] * lagged[:, :, 1]).sum(axis=1) * length / count**0.5
    return float(max(*patterns, patterns.sum() / 2**0.5)), float(dependence.max())
