"""Permutation tests: under the truth, which runs are called observed is arbitrary.

Merging ties looks at which sample a value is in, so the shuffles are of the untouched values.
Merging then only lowers the real split's statistic, which keeps the test valid.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel

Labels = NDArray[np.uint8]

_BLOCK_BYTES = 2**25


def shuffled_labels(n_x: int, n_y: int, count: int, rng: np.random.Generator) -> Iterator[Labels]:
    """Blocks of (pooled runs, shuffles) in which 1 marks a run of the smaller sample."""
    runs = np.arange(n_x + n_y)
    width = min(max(_BLOCK_BYTES // len(runs) // 32 * 32, 32), 256)
    for start in range(0, count, width):
        labels = np.zeros((len(runs), min(width, count - start)), np.uint8)
        group = max(1, 2**17 // min(n_x, n_y))
        for column in range(0, labels.shape[1], group):
            uniforms = rng.random((min(group, labels.shape[1] - column), min(n_x, n_y)))
            _mark_subsets(labels, column, runs, uniforms)
        yield labels


@kernel
def _mark_subsets(
    labels: Labels, column: int, runs: NDArray[np.int64], uniforms: FloatArray
) -> None:
    """A partial Fisher-Yates shuffle of `runs` for each row of `uniforms`."""
    for row in range(len(uniforms)):
        for place in range(uniforms.shape[1]):
            pick = place + int(uniforms[row, place] * (len(runs) - place))
            runs[place], runs[pick] = runs[pick], runs[place]
            labels[runs[place], column + row] = 1


def rank_among(statistic: float, shuffled: FloatArray, alpha: float) -> tuple[float, float]:
    """The threshold and p-value. Counting the real split among the shuffles makes them exact."""
    total = len(shuffled) + 1
    p_value = (1 + np.count_nonzero(shuffled >= statistic)) / total
    rejecting_ranks = np.count_nonzero(np.arange(1, total) / total <= alpha)
    threshold = np.sort(shuffled)[-rejecting_ranks] if rejecting_ranks else np.inf
    return float(threshold), float(p_value)
