"""What an aggregator is: its settings, its view of the observed runs, and its verdict."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from featcal.aggregators.alternatives import Likelihood
from featcal.aggregators.samples import as_sample
from featcal.core.checks import FloatArray, check_count, check_probability
from featcal.core.errors import unknown_name
from featcal.core.parameters import Params

MAX_PERMUTATIONS = 10_000_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """The verdict on one simulated sample.

    Attributes:
        statistic: How far it is from the observed one.
        threshold: The largest eligible statistic.
        p_value: The test's p-value.
        eligible: The verdict. It always agrees with `p_value > alpha` and `statistic <= threshold`.
        at_fault: The columns of the features behind a rejection, worst first.
        feature_statistics: Each feature's own statistic.
        directions: For each feature, +1 where simulated values are too high, -1 where too low, and
            0 where they differ in spread or shape, or not at all.
    """

    statistic: float
    threshold: float
    p_value: float
    eligible: bool
    at_fault: tuple[int, ...]
    feature_statistics: FloatArray = field(repr=False)
    directions: NDArray[np.int64] = field(repr=False)

    def __str__(self) -> str:
        verdict, sign = ("Eligible", "<=") if self.eligible else ("Rejected", ">")
        text = (
            f"{verdict}: statistic {self.statistic:.4g} {sign} threshold {self.threshold:.4g}, "
            f"p-value {self.p_value:.3g}."
        )
        words = {1: "too high", -1: "too low", 0: "spread or shape"}
        faults = [f"{index} ({words[self.directions[index]]})" for index in self.at_fault[:5]]
        more = f" and {len(self.at_fault) - 5} more" if len(self.at_fault) > 5 else ""
        return f"{text} Features at fault: {', '.join(faults)}{more}." if faults else text


def decide(
    feature_statistics: FloatArray,
    directions: NDArray[np.int64],
    *,
    threshold: float,
    p_value: float,
    alpha: float,
    summed: bool = False,
) -> Comparison:
    """The verdict for a statistic that is the largest, or the sum, of the features' own."""
    statistic = float(feature_statistics.sum() if summed else feature_statistics.max())
    eligible = bool(p_value > alpha)
    if eligible != (statistic <= threshold) and math.isclose(statistic, threshold, rel_tol=1e-6):
        # A quantile and a tail probability are each other's inverse only up to rounding.
        threshold = statistic if eligible else math.nextafter(statistic, -math.inf)
    at_fault: tuple[int, ...] = ()
    if not eligible:
        order = (-feature_statistics).argsort(kind="stable")
        if summed:  # the fewest features without which the rest would pass
            count = np.count_nonzero(feature_statistics[order[::-1]].cumsum() > threshold)
        else:
            count = np.count_nonzero(feature_statistics > threshold)
        at_fault = tuple(order[: max(int(count), 1)].tolist())
    return Comparison(
        statistic,
        float(threshold),
        float(p_value),
        eligible,
        at_fault,
        feature_statistics,
        directions,
    )


@dataclass(frozen=True, kw_only=True)
class Aggregator(ABC):
    """A test statistic over all features, and the rule that gives its threshold.

    Args:
        threshold: The rule's name, one of `rules`.
        permutations: How many shuffles the rule "permutation" makes.

    Attributes:
        name: What `make_aggregator` knows it by.
        rules: The threshold rules that it has.
        fewest_observed: The fewest observed runs that it can test.
        needs_likelihood: Whether it needs the "contrastive" extractor's likelihood.
    """

    name: ClassVar[str]
    rules: ClassVar[tuple[str, ...]]
    fewest_observed: ClassVar[int] = 2
    needs_likelihood: ClassVar[bool] = False

    threshold: str = "permutation"
    permutations: int = 999

    def __post_init__(self) -> None:
        if self.threshold not in self.rules:
            raise unknown_name(f"{self.name} threshold", self.threshold, self.rules)
        count = check_count(self.permutations, "permutations", maximum=MAX_PERMUTATIONS)
        object.__setattr__(self, "permutations", count)

    @property
    def label(self) -> str:
        """Its name and rule, for reading."""
        return f"{self.name.upper()} ({self.threshold.replace('_', '-')} threshold)"

    @abstractmethod
    def prepare(self, observed: ArrayLike) -> Reference:
        """Do the work that depends on the observed features alone.

        Args:
            observed: The observed features, `(N, K)`.

        Returns:
            What simulated samples are compared with.
        """

    def prepare_with(self, observed: ArrayLike, likelihood: Likelihood) -> Reference:
        """`prepare`, for an aggregator that `needs_likelihood`.

        Args:
            observed: The observed features, `(N, K)`.
            likelihood: The learned likelihood, which others ignore.

        Returns:
            What simulated samples are compared with.
        """
        return self.prepare(observed)

    def default_simulations(self, n_observed: int) -> int:
        """The runs for each candidate, where the user names no number.

        Args:
            n_observed: The number of observed runs.

        Returns:
            As many, unless a subclass needs more.
        """
        return n_observed

    def threshold_at(
        self, alpha: float, n_observed: int, n_simulated: int, n_features: int
    ) -> float:
        """The threshold for samples of given sizes.

        Args:
            alpha: The test's level.
            n_observed: The number of observed runs.
            n_simulated: The number of simulated runs.
            n_features: The number of features.

        Returns:
            The largest eligible statistic, or NaN if that depends on the runs themselves.
        """
        if self.threshold == "permutation":
            return math.nan
        return self._rule_threshold(alpha, int(n_observed), int(n_simulated), int(n_features))

    def _rule_threshold(self, alpha: float, n_x: int, n_y: int, n_features: int) -> float:
        """For rules other than permutation."""
        return math.nan


class Reference(ABC):
    """The observed features, ready to be compared with any number of simulated samples.

    Args:
        aggregator: The one whose `prepare` makes it.
        observed: The observed features, `(N, K)`.
    """

    def __init__(self, aggregator: Aggregator, observed: ArrayLike) -> None:
        self.aggregator: Any = aggregator  # each subclass reads the fields of its own kind
        self.observed = as_sample(observed, "observed").copy()
        self.n_observed, self.n_features = self.observed.shape

    def at(self, params: Params) -> Reference:
        """Get ready for one candidate's runs. Most tests need not know which it is.

        Args:
            params: The candidate.

        Returns:
            The reference to compare its runs with.
        """
        return self

    def compare(self, simulated: ArrayLike, alpha: float, rng: np.random.Generator) -> Comparison:
        """Test whether a simulated sample has the observed distribution.

        Args:
            simulated: Its features, `(n, K)`.
            alpha: The test's level.
            rng: Used only for permutations.

        Returns:
            The verdict.
        """
        sample = as_sample(simulated, "simulated", self.n_features)
        return self._compare(sample, check_probability(alpha), rng)

    def smallest_p_value(self, n_simulated: int) -> float:
        """The p-value of a sample that is as far from the data as can be.

        Args:
            n_simulated: The number of simulated runs.

        Returns:
            The alpha below which nothing can be rejected.
        """
        n_simulated = check_count(n_simulated, "n_simulated")
        if self.aggregator.threshold == "permutation":
            return max(1 / (self.aggregator.permutations + 1), self._rarest_split(n_simulated))
        return self._smallest_p_value(n_simulated)

    def warnings(self, n_simulated: int, alpha: float) -> list[str]:
        """Why verdicts at these sizes may mislead.

        Args:
            n_simulated: The number of simulated runs.
            alpha: The test's level.

        Returns:
            A statement for each reason.
        """
        alpha = check_probability(alpha)
        smallest = self.smallest_p_value(n_simulated)
        permuted = self.aggregator.threshold == "permutation"
        found = [] if permuted else self._approximation_warnings(n_simulated, alpha)
        if permuted and 1 / (self.aggregator.permutations + 1) > alpha:
            found.append(
                f"Nothing can be rejected at alpha = {alpha:g} with "
                f"{self.aggregator.permutations:,} permutations. Set the aggregator's "
                f"permutations to at least {math.ceil(1 / alpha) - 1:,}."
            )
        elif smallest > alpha:
            found.append(
                f"Nothing can be rejected{', except by chance,' if permuted else ''} at alpha = "
                f"{alpha:g} with {self.n_observed:,} observed runs, {n_simulated:,} simulated "
                f"runs and {self.n_features:,} feature(s): the smallest possible p-value is "
                f"{smallest:.3g}. Use more runs{'' if permuted else ' or fewer features'}."
            )
        return found

    def _with_features(self, observed: FloatArray) -> Reference:
        """The same test, of other observed features."""
        return self.aggregator.prepare(observed)

    def _rarest_split(self, n_simulated: int) -> float:
        """The chance that a shuffle repeats the samples (or swaps them, at equal sizes)."""
        sizes = (self.n_observed, n_simulated)
        splits = math.comb(sum(sizes), min(*sizes, 50))  # past 50, far below any usable alpha
        return (2 if sizes[0] == sizes[1] else 1) / min(splits, 10**300)

    @abstractmethod
    def _compare(self, simulated: FloatArray, alpha: float, rng: np.random.Generator) -> Comparison:
        """`compare`, for checked arguments."""

    def _smallest_p_value(self, n_simulated: int) -> float:
        """For rules other than permutation."""
        return 0.0

    def _approximation_warnings(self, n_simulated: int, alpha: float) -> list[str]:
        """Where a rule other than permutation rejects the truth more often than alpha."""
        return []
