"""What SSMD and ESMD share: differences of sample means, safe at any scale."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from featcal.aggregators.permutation import shuffled_labels
from featcal.aggregators.ties import merge_ties
from featcal.core.checks import FloatArray

# Shuffles that tie with the real split must count against it, in whatever order they were summed.
TIE_MARGIN = 1 + 1e-9


class PooledSample:
    """Both samples, centred on the pooled mean, with feature k in units of 2**exponents[k].

    Values are then near 1, so squares neither overflow nor vanish, and a constant feature is 0.
    """

    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self.n_x, self.n_y = len(x), len(y)
        self.size_factor = 1 / self.n_x + 1 / self.n_y
        self.values = np.concatenate([x, y])
        self.exponents = _rescale(self.values)
        self.values -= self.values.min(axis=0)
        self.values -= self.values.mean(axis=0)
        self.exponents += _rescale(self.values)
        self.observed = self.values[: self.n_x]
        self.differences = self.values[self.n_x :].mean(axis=0) - self.observed.mean(axis=0)

    @property
    def directions(self) -> NDArray[np.int64]:
        return np.sign(self.differences).astype(np.int64)

    def pooled_deviations(self) -> FloatArray:
        """Standard deviations that no shuffle changes; 1 for a constant feature."""
        squares = np.einsum("ij,ij->j", self.values, self.values)
        return np.where(squares > 0, np.sqrt(squares / (len(self.values) - 1)), 1.0)

    def observed_deviations(self) -> FloatArray:
        """The observed runs' standard deviations, or the pooled ones where those do not vary."""
        own = self.observed.std(axis=0, ddof=min(1, self.n_x - 1))
        return np.where(np.ptp(self.observed, axis=0) > 0, own, self.pooled_deviations())

    def shuffled_differences(self, count: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Blocks of (shuffles, features) absolute differences, rounded up past summation error."""
        for labels in shuffled_labels(self.n_x, self.n_y, count, rng):
            sums = np.zeros((labels.shape[1], self.values.shape[1]))
            for start in range(0, len(labels), 1024):
                runs = slice(start, start + 1024)
                sums += labels[runs].astype(np.float64).T @ self.values[runs]
            # The pooled sum is 0, so one sample's sum gives the difference of the means.
            yield np.abs(sums) * (self.size_factor * TIE_MARGIN) + 1e-13 * (self.differences != 0)


def pool_for_shuffling(x: FloatArray, y: FloatArray) -> PooledSample:
    """The untouched values, with the differences that merging ties leaves, where those are less."""
    pooled = PooledSample(x, y)
    merged_x, merged_y = merge_ties(x, y)
    if merged_x is not x or merged_y is not y:
        merged = PooledSample(merged_x, merged_y)
        left = np.ldexp(merged.differences, merged.exponents - pooled.exponents)
        pooled.differences = np.where(abs(left) < abs(pooled.differences), left, pooled.differences)
    return pooled


def _rescale(values: FloatArray) -> NDArray[np.intc]:
    """Divide each column in place by a power of two, which is exact. Returns the exponents."""
    exponents = np.frexp(np.maximum(values.max(axis=0), -values.min(axis=0)))[1]
    np.ldexp(values, -exponents, out=values)
    return exponents
