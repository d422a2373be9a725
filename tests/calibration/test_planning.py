import math

import numpy as np
import pytest
from scipy import stats

from featcal.aggregators import SKS, make_aggregator
from featcal.calibration.planning import plan
from featcal.calibration.type_two_error import esmd_error, ssmd_error
from featcal.core.errors import InputError


def theorem_bound(distance, threshold, n_x, n_y, m):
    first = np.linspace(0, distance - threshold, 3001)
    second = distance - threshold - first
    return (2 * m * (np.exp(-2 * n_y * first**2) + np.exp(-2 * n_x * second**2))).min()


@pytest.mark.parametrize(("n_features", "m"), [(1, 1), (1, 500), (57, 1), (57, 16)])
def test_sizes_are_the_smallest_that_the_theorems_allow(n_features, m):
    rows = plan(0.2, n_features=n_features, n_candidates=m).table

    def two_sample(n):
        threshold = math.sqrt(2 / n) * math.sqrt(-math.log(0.05 / n_features / 2) / 2)
        return theorem_bound(0.2, threshold, n, n, m)

    def one_sample(n):
        threshold = stats.kstwobign.isf(0.05 / n_features) / math.sqrt(n)
        return theorem_bound(0.2, threshold, n, 100 * n, m)

    for bound, row in [(two_sample, rows.iloc[1]), (one_sample, rows.iloc[2])]:
        assert bound(row.n_observed) <= 0.1 < bound(row.n_observed - 1)
        assert row.type_two_error == pytest.approx(bound(row.n_observed), rel=1e-3)
        assert row.smallest_effect == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("ratio", [1, 2.5])
def test_planned_runs_reach_the_power_in_the_hardest_case(ratio):
    """Two coins differ at a single point, where the variance is largest."""
    planned = plan(0.3, power=0.8, ratio=ratio)
    n_x, n_y = planned.n_observed, planned.n_simulations
    assert n_y == math.ceil(ratio * n_x)
    assert planned.table.test[0] == "sks:exact"
    heads_x, heads_y = np.arange(n_x + 1)[:, None], np.arange(n_y + 1)
    kept = np.abs(heads_x / n_x - heads_y / n_y) <= SKS().threshold_at(0.05, n_x, n_y, 1) + 1e-12
    chance = (stats.binom.pmf(heads_x, n_x, 0.35) * stats.binom.pmf(heads_y, n_y, 0.65))[kept].sum()
    assert 0.01 < chance <= planned.table.type_two_error[0] <= 0.2


@pytest.mark.parametrize(
    ("spec", "error"), [("ssmd:normal", ssmd_error), ("esmd:chi_square", esmd_error)]
)
def test_mean_tests_miss_as_often_as_calculated(spec, error):
    rng = np.random.default_rng(0)
    differences = np.array([0.2, -0.1, 0, 0])
    kept = [
        make_aggregator(spec)
        .prepare(rng.normal(size=(400, 4)))
        .compare(rng.normal(differences, size=(200, 4)), 0.05, rng)
        .eligible
        for _ in range(400)
    ]
    assert np.mean(kept) == pytest.approx(error(differences, 400, 200, 0.05), abs=3.5 * 0.025)


def test_one_mean_needs_the_textbook_sample_size():
    expected = math.ceil(2 * ((stats.norm.isf(0.025) + stats.norm.isf(0.1)) / 0.25) ** 2)
    assert plan(mean_difference=0.25).table.n_observed.tolist() == [expected] * 3


def test_more_features_help_esmd_only_if_they_differ():
    def sizes(difference):
        table = plan(mean_difference=difference, n_features=10).table.set_index("test")
        return table.n_observed["esmd"], table.n_observed["best feature alone"]

    assert np.less(*sizes([0.1] * 10))
    assert np.greater(*sizes(0.1))


def test_either_size_can_be_given():
    balanced = plan(0.2).n_observed
    for given, solved in [("n_observed", "n_simulations"), ("n_simulations", "n_observed")]:
        planned = plan(0.2, **{given: 4 * balanced})
        assert getattr(planned, given) == 4 * balanced
        assert balanced / 2 < getattr(planned, solved) < balanced


def test_a_goal_out_of_reach_says_what_is_in_reach():
    planned = plan(0.1, n_observed=100)
    limit = (math.sqrt(math.log(40) / 2) + math.sqrt(math.log(10) / 2)) / 10
    assert planned.n_simulations is None
    assert "Not assured with 100 observed runs" in planned.summary()
    assert f"{limit:.3g} or more" in planned.summary()
    assert "no difference" in plan(0.5, n_observed=2, n_simulations=2).summary()
    assert "up to 1,000,000,000,000 runs" in plan(1e-9).summary()


def test_given_both_sizes_the_plan_judges_them():
    assert "Met: 1,000 observed" in plan(0.2, n_observed=1000, n_simulations=1000).summary()
    planned = plan(0.2, n_observed=50, n_simulations=50)
    assert "Not assured: 50 observed" in repr(planned)
    assert "far above N" in planned._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the KS distance"),
        ({"distance": 0}, "distance must be above 0"),
        ({"distance": 20}, "at most 1"),
        ({"distance": "far"}, "distance must be"),
        ({"distance": 0.1, "power": 90}, "power must be"),
        ({"distance": 0.1, "ratio": math.nan}, "ratio must be"),
        ({"distance": 0.1, "n_observed": 2.5}, "n_observed must be"),
        ({"mean_difference": [0, 0]}, "not all 0"),
        ({"mean_difference": [math.nan]}, "mean_difference must be"),
        ({"mean_difference": "much"}, "mean_difference must be"),
        ({"mean_difference": [1, 2], "n_features": 3}, "has 2 values"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        plan(**options)
