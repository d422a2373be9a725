"""Sharing a budget of simulator runs among checks, rounds, the network and tests."""

import math
from dataclasses import dataclass, replace

from featcal.aggregators.likelihood_ratio import LikelihoodRatio
from featcal.core.errors import InputError
from featcal.diagnostics.residual_check import MOST_CHECKED
from featcal.features.settings import CONTRASTIVE_RUNS

FEWEST_FOR_TESTS = 8000  # with fewer runs, a regression on them all gives narrower intervals
FEWEST_TO_SPARE = 50  # observed runs, from which leaving the guides out widens a range by under 7%
SMALL_BUDGET = 5000  # by default, without tests
# Set aside whether or not they are run, so that workers and folders change no result: a stored
# model's digest and a second check of the workers; and a stored verdict's digest, made and checked.
_CHECKS_FOR_TESTS, _CHECKS_A_TEST = 340, 4
_FEWEST_TRAINING_RUNS, _MOST_TRAINING_RUNS = 500, 200_000
_TESTS_SHARE = 0.3  # half trains the network, and a fifth goes to the local correction
_TAIL_DRAWS = 20  # of a reference distribution, beyond its critical value
# A round shrinks the region by a factor that grows only slowly with its runs, so rounds are small.
_ROUND_SHARE, _FEWEST_A_ROUND, _MOST_A_ROUND = 0.04, 200, 2000
_USUAL_ROUNDS = 6  # without runs kept for them, they would take the network's or the correction's
# Runs for the check of residuals. The fewest still give a p-value of 0.03.
_CHECKS_SHARE, _FEWEST_CHECKED, _MOST_CHECKED = 0.04, 80, 4000
_FEWEST_FOR_RESIDUALS = 1500  # in a smaller budget, the regression would miss even those


@dataclass(frozen=True)
class Plan:
    """What is left of the `budget` after `checks`. Without tests, all of it goes to rounds.

    A round makes `step` runs. The network that the tests use has `training` runs, and the first
    round's has `pilot` of them. A test takes `n`. `for_tests` runs are kept for the tests, and
    `fewest_for_tests` even if the rounds are not done. `for_residuals` are among the checks.
    """

    budget: int
    checks: int
    step: int
    pilot: int = 0
    training: int = 0
    n: int = 0
    for_tests: int = 0
    fewest_for_tests: int = 0
    for_residuals: int = 0

    @property
    def a_test(self) -> int:
        return self.n + _CHECKS_A_TEST

    def with_residuals(self, levels: tuple[int, ...], count: int, size: int) -> "Plan":
        """For `count` observed runs of `size` values, if runs can be spared. Training stays."""
        spare = self.budget - self.checks - self.training - self.for_tests - fewest_runs(levels)
        wanted = min(max(10 * count, 400), _MOST_CHECKED, MOST_CHECKED // size)
        runs = min(max(min(int(_CHECKS_SHARE * self.budget), wanted), _FEWEST_CHECKED), spare // 4)
        is_large = size * runs > 4 * MOST_CHECKED
        if runs < _FEWEST_CHECKED or self.budget < _FEWEST_FOR_RESIDUALS or is_large:
            return self
        for_tests = max(self.for_tests - runs // 2, self.fewest_for_tests)
        return replace(self, checks=self.checks + runs, for_tests=for_tests, for_residuals=runs)


def fewest_runs(levels: tuple[int, ...]) -> int:
    """For a regression on parameters with these numbers of listed values."""
    return 100 + 50 * sum(max(count - 1, 1) for count in levels)


def most_regressed(count: int) -> int:
    """For `count` observed runs. More would cost seconds, and narrow an interval by a percent."""
    return min(max(400 * count, 6000), 40_000)


def reference_draws(alpha: float) -> int:
    """Enough to place a critical value, and one short of a round number, as ranks like."""
    return max(math.ceil(_TAIL_DRAWS / alpha - 1e-9), 400) - 1


def plan_rounds(budget: int, checks: int, levels: tuple[int, ...]) -> Plan:
    if budget < (least := checks + fewest_runs(levels)):
        raise InputError(
            f"A budget of {budget:,} runs is too small, once this simulator has been checked. The "
            f"least that would do is {least:,}."
        )
    return Plan(budget, checks, _step(budget, levels))


def plan_tests(
    budget: int | None,
    checks: int,
    levels: tuple[int, ...],
    count: int,
    alpha: float,
    training: int | None,
    n: int | None,
    n_past: int,
    n_groups: int,
) -> Plan | InputError:
    """For `count` observed runs; or the error to raise, if tests are required.

    `training` and `n` may be the user's. Training does not depend on the data, so that one stored
    network serves every data set. A test's runs fall into `n_groups` equal groups.
    """
    width, checks, draws = len(levels), checks + _CHECKS_FOR_TESTS, reference_draws(alpha)
    usual = n or max(LikelihoodRatio().default_simulations(count), draws)
    fewest = n or max(2 * count, draws // 2)
    usual, fewest = (max(-(-each // n_groups), 2) * n_groups for each in (usual, fewest))
    # The best point and each end of each interval; and then about two for each end of each range.
    needed, wanted = (2 + 2 * width) * (fewest + _CHECKS_A_TEST), 4 + 6 * width
    regressed, ample = fewest_runs(levels), (2 * wanted + 60) * (usual + _CHECKS_A_TEST)
    if budget is None:
        training = _beside(CONTRASTIVE_RUNS, n_past) if training is None else training
        budget = checks + training + ample + most_regressed(count)

    least = checks + (training or 0) + needed + regressed
    if training is None:
        least += max(min(needed + regressed, _MOST_TRAINING_RUNS), _FEWEST_TRAINING_RUNS)
        training = _beside(min((budget - checks) // 2, _MOST_TRAINING_RUNS), n_past)
    if budget < least:
        return InputError(
            f"A budget of {budget:,} runs is too small to test {width} parameter(s) against "
            f"{count:,} observed run(s). The least that would do is {least:,}; "
            f"{max(least + ample, CONTRASTIVE_RUNS):,} or more would give narrower, settled ranges."
        )
    left, step = budget - checks - training, _step(budget, levels)
    surplus = left - most_regressed(count) - _USUAL_ROUNDS * step
    for_tests = max(round(2 * _TESTS_SHARE * left), surplus)
    for_tests = min(max(for_tests, needed), left - regressed)
    n = min(max(for_tests // wanted - _CHECKS_A_TEST, fewest), usual) // n_groups * n_groups
    pilot = training if training < 4 * step else 2 * step
    fewest_for_tests = min((2 + 2 * width) * (n + _CHECKS_A_TEST), for_tests)
    return Plan(budget, checks, step, pilot, training, n, for_tests, fewest_for_tests)


def _step(budget: int, levels: tuple[int, ...]) -> int:
    usual = min(max(round(_ROUND_SHARE * budget), _FEWEST_A_ROUND), _MOST_A_ROUND)
    return max(usual, fewest_runs(levels) * 3 // 4)


def _beside(wanted: int, n_past: int) -> int:
    """Some training runs are always new, since the past ones may leave part of the box bare."""
    return max(wanted - n_past, wanted // 5)
