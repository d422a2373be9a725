"""SKS: the largest Kolmogorov-Smirnov distance over the features (Bai et al., section 4.2.1)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from featcal.aggregators.ks_distribution import (
    bonferroni_p_value,
    critical_distance,
    tail_probability,
)
from featcal.aggregators.ks_grid import grid_ks_distances, lay_grid
from featcal.aggregators.permutation import Labels, rank_among, shuffled_labels
from featcal.aggregators.protocol import Aggregator, Comparison, Reference, decide
from featcal.core.checks import FloatArray
from featcal.core.jit import kernel


@dataclass(frozen=True, kw_only=True)
class SKS(Aggregator):
    """The largest Kolmogorov-Smirnov distance over the features: it compares whole distributions.

    Args:
        threshold: "exact" and "permutation" hold at any sample size. "two_sample" and "one_sample"
            are the paper's large-sample ones; the latter needs far more simulated runs than
            observed.
        permutations: How many shuffles the rule "permutation" makes.

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 4.2.1.
    """

    name: ClassVar[str] = "sks"
    rules: ClassVar[tuple[str, ...]] = ("exact", "permutation", "two_sample", "one_sample")

    threshold: str = "exact"

    def prepare(self, observed: ArrayLike) -> Reference:
        """Do the work that depends on the observed features alone.

        Args:
            observed: The observed features, `(N, K)`.

        Returns:
            What simulated samples are compared with.
        """
        return _SKSReference(self, observed)

    def _rule_threshold(self, alpha: float, n_x: int, n_y: int, n_features: int) -> float:
        if self.threshold == "exact":
            return critical_distance(alpha, n_x, n_y, n_features) / (n_x * n_y)
        if self.threshold == "two_sample":
            return math.sqrt((1 / n_x + 1 / n_y) * math.log(2 * n_features / alpha) / 2)
        from scipy.special import kolmogi

        return float(kolmogi(alpha / n_features)) / math.sqrt(n_x)


class _SKSReference(Reference):
    def __init__(self, aggregator: SKS, observed: ArrayLike) -> None:
        super().__init__(aggregator, observed)
        self._grid = lay_grid(self.observed)

    def _compare(self, simulated: FloatArray, alpha: float, rng: np.random.Generator) -> Comparison:
        rule, n_x, n_y = self.aggregator.threshold, self.n_observed, len(simulated)
        distances, directions = grid_ks_distances(self._grid, simulated)
        largest = int(distances.max())
        if rule == "permutation":
            shuffled = _shuffled(self.observed, simulated, self.aggregator.permutations, rng)
            critical, p_value = rank_among(largest, shuffled, alpha)
            threshold = min(critical / (n_x * n_y), 1.0)
        else:
            threshold = self.aggregator.threshold_at(alpha, n_x, n_y, self.n_features)
            p_value = self._p_value(largest, n_y)
        statistics = distances / (n_x * n_y)
        return decide(statistics, directions, threshold=threshold, p_value=p_value, alpha=alpha)

    def _p_value(self, distance: int, n_y: int) -> float:
        n_x = self.n_observed
        if self.aggregator.threshold == "exact":
            return bonferroni_p_value(distance, n_x, n_y, self.n_features)
        statistic = distance / (n_x * n_y)
        if self.aggregator.threshold == "two_sample":
            tail = 2 * math.exp(-2 * statistic**2 / (1 / n_x + 1 / n_y))
        else:
            from scipy.special import kolmogorov

            tail = float(kolmogorov(statistic * math.sqrt(n_x)))
        return min(1.0, self.n_features * tail)

    def _smallest_p_value(self, n_simulated: int) -> float:
        return self._p_value(self.n_observed * n_simulated, n_simulated)

    def _approximation_warnings(self, n_simulated: int, alpha: float) -> list[str]:
        rule, n_x, n_y = self.aggregator.threshold, self.n_observed, int(n_simulated)
        if rule == "exact":
            return []
        threshold = self.aggregator.threshold_at(alpha, n_x, n_y, self.n_features)
        each = tail_probability(math.floor(threshold * n_x * n_y) + 1, n_x, n_y)
        rate = 1 - (1 - each) ** self.n_features
        if rate <= 1.2 * alpha:
            return []
        need = " It needs far more simulated runs than observed." if rule == "one_sample" else ""
        return [
            f"With {n_x:,} observed and {n_y:,} simulated runs, the {rule} threshold can reject "
            f"the truth with probability {rate:.2g}, not {alpha:g}.{need} "
            "The threshold 'exact' holds at any size."
        ]


def _shuffled(x: FloatArray, y: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """SKS times both sizes, for each of `count` shuffles."""
    n_x, n_y = len(x), len(y)
    orders = np.empty((x.shape[1], n_x + n_y), np.uint32)
    ends_tie = np.ones(orders.shape, np.bool_)
    for feature in range(len(orders)):
        pooled = np.concatenate([x[:, feature], y[:, feature]])
        orders[feature] = pooled.argsort()
        ordered = pooled[orders[feature]]
        ends_tie[feature, :-1] = ordered[1:] != ordered[:-1]
    unit = math.gcd(n_x, n_y)
    narrowest = np.int32 if n_x * n_y // unit < 2**31 else np.int64
    steps = np.array([-min(n_x, n_y) // unit, max(n_x, n_y) // unit], narrowest)
    blocks = shuffled_labels(n_x, n_y, count, rng)
    largest = [_largest_leads(orders, ends_tie, labels, steps) for labels in blocks]
    return np.concatenate(largest, dtype=np.float64) * unit


@kernel
def _largest_leads(
    orders: NDArray[np.uint32], ends_tie: NDArray[np.bool_], labels: Labels, steps: np.ndarray
) -> np.ndarray:
    """Walks up each feature's pooled values. The inner loops run over shuffles, and vectorise."""
    n_pooled, width = labels.shape
    down, up = steps[0], steps[1]
    highest, lowest = np.zeros(width, steps.dtype), np.zeros(width, steps.dtype)
    for feature in range(len(orders)):
        lead = np.zeros(width, steps.dtype)
        for rank in range(n_pooled):
            run = orders[feature, rank]
            for shuffle in range(width):
                lead[shuffle] += up if labels[run, shuffle] else down
            if ends_tie[feature, rank]:
                for shuffle in range(width):
                    highest[shuffle] = max(highest[shuffle], lead[shuffle])
                    lowest[shuffle] = min(lowest[shuffle], lead[shuffle])
    for shuffle in range(width):
        highest[shuffle] = max(highest[shuffle], -lowest[shuffle])
    return highest
