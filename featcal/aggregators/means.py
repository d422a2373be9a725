"""What SSMD and ESMD share: differences of means at any scale, and when those are not normal."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from featcal.aggregators.permutation import shuffled_labels
from featcal.aggregators.protocol import Reference
from featcal.aggregators.ties import merge_ties
from featcal.core.checks import FloatArray

# Shuffles that tie with the real split must count against it, in whatever order they were summed.
TIE_MARGIN = 1 + 1e-9
_FEWEST_RUNS = 30
_TOLERATED_EXCESS = 0.25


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


class MeansReference(Reference):
    """Its rule is "permutation", or else a normal approximation."""

    def _pool(self, simulated: FloatArray) -> tuple[PooledSample, FloatArray]:
        """Both samples, and the standard deviations that the rule scales by."""
        if self.aggregator.threshold == "permutation":
            pooled = _pool_for_shuffling(self.observed, simulated)
            return pooled, pooled.pooled_deviations()
        pooled = PooledSample(*merge_ties(self.observed, simulated))
        return pooled, pooled.observed_deviations()

    def _approximation_warnings(self, n_simulated: int, alpha: float) -> list[str]:
        """A warning if standardised differences of means have tails well above the normal's."""
        n_x, n_y, rule = self.n_observed, n_simulated, self.aggregator.threshold
        if min(n_x, n_y) < _FEWEST_RUNS:
            reason = f"one sample has only {min(n_x, n_y)} run(s)"
        elif _tail_excess(self.observed, n_y, alpha) > _TOLERATED_EXCESS:
            reason = (
                f"{n_x:,} observed and {n_y:,} simulated runs are too few for features this many, "
                "this skewed or this heavy-tailed"
            )
        else:
            return []
        return [
            f"The {rule} threshold is a normal approximation, and may reject the truth more often "
            f"than alpha = {alpha:g} here: {reason}. The threshold 'permutation' holds at any size."
        ]


def _pool_for_shuffling(x: FloatArray, y: FloatArray) -> PooledSample:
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


def _tail_excess(observed: FloatArray, n_y: int, alpha: float) -> float:
    """Roughly, by what share the Type I error exceeds alpha.

    The terms have the form of the 1/n Edgeworth terms of a Studentised mean, with Bonferroni's
    quantile z: one for estimating the variance at all, one for skewness, one for kurtosis.
    """
    n_x, n_features = observed.shape
    pooled = PooledSample(observed, observed[:1])
    scores = (pooled.observed - pooled.observed.mean(axis=0)) / pooled.observed_deviations()
    squares = scores * scores
    skewness = (squares * scores).mean(axis=0)
    kurtosis = np.maximum((squares * squares).mean(axis=0) - 3, 0)
    z = -NormalDist().inv_cdf(alpha / (2 * n_features))
    own = n_y / (n_x + n_y)  # the observed runs' share of the difference's variance
    # The third cumulant of the difference, and its covariance with the estimated variance.
    third = (own**1.5 / math.sqrt(n_x) - (1 - own) ** 1.5 / math.sqrt(n_y)) * skewness
    coupling = math.sqrt(own / n_x) * skewness
    variance = (z * z + 1) ** 2 / (4 * n_x)
    lopsided = (z**3 * (third / 6 - coupling / 2)) ** 2 / 2
    heavy = z**4 * kurtosis * ((1 - own) ** 2 / (8 * n_x) + (1 - own) ** 2 / (24 * n_y))
    return float(np.mean(variance + lopsided + heavy))
