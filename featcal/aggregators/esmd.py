"""ESMD: the sum of squared differences of sample means (Bai et al., section 4.2.3)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from featcal.aggregators import chi_square
from featcal.aggregators.means import MeansReference, PooledSample
from featcal.aggregators.permutation import rank_among
from featcal.aggregators.protocol import Aggregator, Comparison, Reference, decide
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError

_LARGEST_EXPONENT = 450  # squares of features beyond 2**450, or below 2**-450, leave float64


@dataclass(frozen=True, kw_only=True)
class ESMD(Aggregator):
    """The sum of the squared differences between the features' means: it compares all at once.

    Args:
        threshold: "permutation" holds at any sample size; "chi_square" is the paper's large-sample
            one.
        permutations: How many shuffles the rule "permutation" makes.
        standardize: Whether features count in standard deviations. By default they count in their
            own units, as in the paper.

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 4.2.3.
    """

    name: ClassVar[str] = "esmd"
    rules: ClassVar[tuple[str, ...]] = ("permutation", "chi_square")

    standardize: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.standardize, bool | np.bool_):
            raise InputError(f"standardize must be true or false, not {self.standardize!r}.")

    def prepare(self, observed: ArrayLike) -> Reference:
        """Do the work that depends on the observed features alone.

        Args:
            observed: The observed features, `(N, K)`.

        Returns:
            What simulated samples are compared with.
        """
        return _ESMDReference(self, observed)


class _ESMDReference(MeansReference):
    def _compare(self, simulated: FloatArray, alpha: float, rng: np.random.Generator) -> Comparison:
        pooled, deviations = self._pool(simulated)
        units = 1 / deviations if self.aggregator.standardize else _units(pooled)
        squares = (pooled.differences * units) ** 2
        if self.aggregator.threshold == "permutation":
            blocks = pooled.shuffled_differences(self.aggregator.permutations, rng)
            shuffled = np.concatenate([((block * units) ** 2).sum(axis=1) for block in blocks])
            threshold, p_value = rank_among(squares.sum(), shuffled, alpha)
        else:
            threshold, p_value = _chi_square_test(squares.sum(), pooled, units, alpha)
        directions = pooled.directions
        return decide(
            squares, directions, threshold=threshold, p_value=p_value, alpha=alpha, summed=True
        )


def _chi_square_test(
    statistic: float, pooled: PooledSample, units: FloatArray, alpha: float
) -> tuple[float, float]:
    """The threshold and p-value."""
    varies = np.ptp(pooled.observed, axis=0) > 0
    # A feature that is constant in the observed runs counts with its pooled variance.
    borrowed = (pooled.pooled_deviations() * units)[~varies & pooled.values.any(axis=0)] ** 2
    own = _eigenvalues(pooled.observed[:, varies] * units[varies])
    weights = np.concatenate([own, borrowed]) * pooled.size_factor
    if not weights.any():
        return 0.0, 1.0
    # Rounded, so that candidates tested on the same runs share a cached quantile.
    relative = np.round(weights / weights.max(), 10)
    relative = relative[relative > 0]
    return (
        weights.max() * _quantile(alpha, tuple(relative.tolist())),
        chi_square.survival(statistic / weights.max(), relative),
    )


def _units(pooled: PooledSample) -> FloatArray:
    """Factors back to the features' own units, shifted together if squares would not fit."""
    varies = pooled.values.any(axis=0)
    largest = int(pooled.exponents[varies].max()) if varies.any() else 0
    shift = largest - int(math.copysign(min(abs(largest), _LARGEST_EXPONENT), largest))
    return np.ldexp(varies.astype(np.float64), pooled.exponents - shift)


def _eigenvalues(sample: FloatArray) -> FloatArray:
    """Those of the sample covariance, from the smaller Gram matrix: K may exceed N."""
    if sample.size == 0:
        return np.empty(0)
    centred = sample - sample.mean(axis=0)
    gram = centred.T @ centred if sample.shape[1] <= len(sample) else centred @ centred.T
    return np.linalg.eigvalsh(gram) / (len(sample) - 1)


@lru_cache(maxsize=64)
def _quantile(alpha: float, weights: tuple[float, ...]) -> float:
    return chi_square.upper_quantile(alpha, np.array(weights))
