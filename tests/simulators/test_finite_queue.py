from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from featcal.core.errors import InputError
from featcal.simulators import MM1KQueue
from featcal.simulators.finite_queue import mean_in_system

LOADS = st.floats(1e-6, 1e6) | st.floats(-13, 0).map(lambda power: 1 + 10**power / 2)


@given(LOADS, st.integers(1, 100), st.booleans())
def test_the_formula_equals_the_birth_death_sum_in_exact_arithmetic(load, capacity, inverted):
    rates = (1.0, load) if inverted else (load, 1.0)
    weights = [(Fraction(rates[0]) / Fraction(rates[1])) ** k for k in range(capacity + 1)]
    exact = sum(k * weight for k, weight in enumerate(weights)) / sum(weights)
    assert mean_in_system(*rates, capacity) == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize(("rates", "mean"), [((3, 3), 50), ((1e200, 1), 100), ((1, 1e200), 0)])
def test_the_formula_has_its_limits(rates, mean):
    params = dict(zip(("arrival_rate", "service_rate"), rates, strict=True))
    assert MM1KQueue(exact=True)(params, 2, None) == pytest.approx([mean, mean])


@pytest.mark.parametrize(("load", "capacity"), [(0.6, 100), (0.95, 100), (1, 5), (2, 3), (0.5, 1)])
def test_even_short_runs_are_unbiased(load, capacity):
    params = {"arrival_rate": 2 * load, "service_rate": 2, "capacity": capacity}
    runs = MM1KQueue(customers=40)(params, 20_000, np.random.default_rng(0))
    error = runs.std() / np.sqrt(len(runs))
    assert runs.mean() == pytest.approx(mean_in_system(load, 1, capacity), abs=4 * error)


def test_the_exposed_draws_are_those_of_the_same_runs():
    queue, params = MM1KQueue(), {"arrival_rate": 2, "service_rate": 5}
    outputs, draws = queue.with_draws(params, 400, np.random.default_rng(1))
    np.testing.assert_array_equal(outputs, queue(params, 400, np.random.default_rng(1)))
    for name, rate in params.items():
        assert draws[name].mean() * rate == pytest.approx(1, abs=4 / np.sqrt(draws[name].size))
    assert MM1KQueue(exact=True).with_draws is None


def test_common_random_numbers_stay_in_step():
    low, high = (
        MM1KQueue()({"arrival_rate": rate}, 200, np.random.default_rng(2)) for rate in (0.8, 0.81)
    )
    assert np.all(high >= low)


@pytest.mark.parametrize(
    "params", [{"arrival_rate": 0}, {"capacity": 2.5}, {"capacity": 1e9}, {"lambda": 1}]
)
def test_bad_parameters_are_named(params):
    with pytest.raises(InputError, match=next(iter(params))):
        MM1KQueue()(params, 1, np.random.default_rng(0))
