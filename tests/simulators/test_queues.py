import itertools

import numpy as np
import pytest
from scipy import stats

from featcal.core.errors import InputError
from featcal.simulators.queues import GammaLognormalQueue, GammaWeibullQueue, MM1Queue

RUNS = 20_000


def run(queue, params, n=RUNS, seed=0):
    return queue(params, n, np.random.default_rng(seed))


def plain_sojourns(gaps, services):
    """From arrival and departure times, not from Lindley's recursion."""
    arrivals = np.cumsum(gaps, axis=1)
    free_at, sojourns = np.zeros(len(gaps)), []
    for arrival, service in zip(arrivals.T, services.T, strict=True):
        free_at = np.maximum(free_at, arrival) + service
        sojourns.append(free_at - arrival)
    return np.column_stack(sojourns)


def assert_same_distribution(x, y):
    p_values = np.atleast_1d(stats.ks_2samp(x, y, method="asymp").pvalue)
    assert x.shape == y.shape
    assert p_values.min() > 0.001 / len(p_values)


@pytest.mark.parametrize(
    ("params", "arrival", "service"),
    [({}, 0.5, 1), ({"arrival_rate": 1.8, "service_rate": 0.4}, 1.8, 0.4)],
)
def test_mm1_matches_plain_numpy(params, arrival, service):
    rng, size = np.random.default_rng(1), (RUNS, 100)
    plain = plain_sojourns(rng.exponential(1 / arrival, size), rng.exponential(1 / service, size))
    assert_same_distribution(run(MM1Queue(), params), plain.mean(axis=1))


def test_mm1_tends_to_the_steady_state_mean():
    means = run(MM1Queue(customers=50_000), {"arrival_rate": 1.2, "service_rate": 2}, 100)
    assert means.mean() == pytest.approx(1 / (2 - 1.2), abs=4 * stats.sem(means))


def test_mm1_without_arrivals_has_no_waits():
    means = run(MM1Queue(), {"arrival_rate": 0})
    assert stats.kstest(means, stats.gamma(100, scale=0.01).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("params", "shape", "scale"),
    [({}, 0.5, 1), ({"arrival_shape": 1.7, "service_scale": 0.6}, 1.7, 0.6)],
)
def test_gamma_weibull_matches_plain_numpy(params, shape, scale):
    rng, size = np.random.default_rng(1), (RUNS, 10)
    plain = plain_sojourns(rng.gamma(shape, 1, size), scale * rng.weibull(1, size))
    assert_same_distribution(run(GammaWeibullQueue(), params), plain.mean(axis=1))


@pytest.mark.parametrize("values", [(1, 1, -2, 2), (0.1, 4, 0, 0.5), (4, 0.3, -0.5, 1)])
def test_gamma_lognormal_matches_plain_numpy(values):
    k, theta, mu, sigma = values
    rng, size = np.random.default_rng(1), (RUNS, 10)
    plain = plain_sojourns(rng.gamma(k, theta, size), rng.lognormal(mu, sigma, size))
    params = {"k": k, "theta": theta, "mu": mu, "sigma": sigma}
    assert_same_distribution(run(GammaLognormalQueue(), params), plain)


def test_gamma_lognormal_defaults_to_the_papers_truth():
    assert GammaLognormalQueue.defaults == {"k": 1, "theta": 1, "mu": -2, "sigma": 2}


def test_customers_who_arrive_together_wait_for_each_other():
    times = run(GammaLognormalQueue(customers=4), {"k": 0, "mu": 0, "sigma": 0}, 1)
    assert times.tolist() == [[1, 2, 3, 4]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("queue", "corners"),
    [
        (MM1Queue(), [(0, 1e-12, 2), (1e-12, 2)]),
        (GammaWeibullQueue(), [(0, 1e-320, 1e-6, 2), (0, 1e-12, 2)]),
        (GammaLognormalQueue(), [(0, 1e-320, 1e-6, 5), (0, 5), (-5, 5), (0, 5)]),
    ],
)
def test_output_is_finite_at_the_corners_of_the_papers_boxes(queue, corners):
    for values in itertools.product(*corners):
        times = run(queue, dict(zip(queue.defaults, values, strict=True)), 1000)
        assert np.all(np.isfinite(times) & (times >= 0))


@pytest.mark.parametrize(
    "queue", [MM1Queue(), GammaWeibullQueue(customers=1), GammaLognormalQueue()]
)
def test_runs_depend_on_the_seed_alone_and_never_repeat(queue):
    runs = run(queue, {})
    np.testing.assert_array_equal(runs, run(queue, {}))
    assert len(np.unique([runs, run(queue, {}, seed=1)])) == 2 * runs.size


@pytest.mark.parametrize(
    ("queue", "name", "value"),
    [
        (MM1Queue(), "service_rate", 0),
        (MM1Queue(), "arrival_rate", -1),
        (MM1Queue(), "lambda", 1),
        (GammaWeibullQueue(), "arrival_shape", float("nan")),
        (GammaLognormalQueue(), "sigma", -1),
        (GammaLognormalQueue(), "mu", 1000),
    ],
)
def test_bad_parameters_are_refused(queue, name, value):
    with pytest.raises(InputError, match=name):
        run(queue, {name: value})


def test_bad_sizes_are_refused():
    with pytest.raises(InputError, match="customers"):
        MM1Queue(customers=0)
    with pytest.raises(InputError, match="GiB"):
        run(GammaLognormalQueue(), {}, 10**13)
