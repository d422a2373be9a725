"""SSMD: the largest standardised difference of sample means (Bai et al., section 4.2.2)."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from featcal.aggregators.means import MeansReference
from featcal.aggregators.permutation import rank_among
from featcal.aggregators.protocol import Aggregator, Comparison, Reference, decide
from featcal.core.checks import FloatArray


@dataclass(frozen=True, kw_only=True)
class SSMD(Aggregator):
    """The largest difference between a feature's two means, in standard errors.

    Args:
        threshold: "permutation" holds at any sample size, and scales by the pooled runs' deviation.
            "normal" is the paper's large-sample one, and scales by the observed runs' deviation.
        permutations: How many shuffles the rule "permutation" makes.

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 4.2.2.
    """

    name: ClassVar[str] = "ssmd"
    rules: ClassVar[tuple[str, ...]] = ("permutation", "normal")

    def prepare(self, observed: ArrayLike) -> Reference:
        """Do the work that depends on the observed features alone.

        Args:
            observed: The observed features, `(N, K)`.

        Returns:
            What simulated samples are compared with.
        """
        return _SSMDReference(self, observed)

    def _rule_threshold(self, alpha: float, n_x: int, n_y: int, n_features: int) -> float:
        return -NormalDist().inv_cdf(alpha / (2 * n_features))


class _SSMDReference(MeansReference):
    def _compare(self, simulated: FloatArray, alpha: float, rng: np.random.Generator) -> Comparison:
        pooled, deviations = self._pool(simulated)
        errors = deviations * math.sqrt(pooled.size_factor)
        scores = np.abs(pooled.differences) / errors
        if self.aggregator.threshold == "permutation":
            blocks = pooled.shuffled_differences(self.aggregator.permutations, rng)
            shuffled = np.concatenate([(block / errors).max(axis=1) for block in blocks])
            threshold, p_value = rank_among(scores.max(), shuffled, alpha)
        else:
            threshold = self.aggregator.threshold_at(alpha, pooled.n_x, pooled.n_y, len(scores))
            p_value = min(1.0, len(scores) * math.erfc(scores.max() / math.sqrt(2)))
        return decide(scores, pooled.directions, threshold=threshold, p_value=p_value, alpha=alpha)
