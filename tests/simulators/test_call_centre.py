import numpy as np
import pytest
from scipy import stats

from featcal.core.errors import InputError
from featcal.simulators.call_centre import CallCentreModel, CallCentreSystem

# Mean waits of the model and the real system from a separate program, with standard errors of
# at most 0.006.
REFERENCE = {10: (28.843, 28.427), 15: (13.389, 13.329), 20: (6.448, 6.559), 25: (2.928, 3.089)}


@pytest.mark.parametrize("servers", REFERENCE)
def test_means_match_the_reference(servers):
    rng = np.random.default_rng(servers)
    for simulator, expected in zip(
        (CallCentreModel(), CallCentreSystem()), REFERENCE[servers], strict=True
    ):
        waits = simulator({"servers": servers}, 40_000, rng)
        assert abs(waits.mean() - expected) < 3 * np.hypot(stats.sem(waits), 0.006)


def test_a_long_run_matches_erlang_c():
    servers, load = 3, 2.0
    blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    delayed = blocked / (1 - load / servers * (1 - blocked))
    params = {"servers": servers, "arrival_rate": load, "service_rate": 1.0}
    waits = CallCentreModel(customers=20_000)(params, 50, np.random.default_rng(0))
    assert abs(waits.mean() - delayed / (servers - load)) < 4 * stats.sem(waits)


def test_the_system_without_its_quirks_is_the_model():
    plain = {"service_rate": 0.05, "rate_spread": 0, "impatient_share": 0}
    np.testing.assert_array_equal(
        CallCentreSystem()(plain, 20, np.random.default_rng(1)),
        CallCentreModel()({}, 20, np.random.default_rng(1)),
    )


@pytest.mark.parametrize("params", [{"servers": 10**12}, {"impatient_share": 1, "patience": 0}])
def test_nobody_waits_with_a_server_each_or_no_patience(params):
    assert not CallCentreSystem()(params, 20, np.random.default_rng(2)).any()


@pytest.mark.parametrize(
    "params",
    [{"servers": 0}, {"servers": 2.5}, {"server": 3}, {"arrival_rate": 0}, {"impatient_share": 2}],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(InputError, match=next(iter(params))):
        CallCentreSystem()(params, 1, np.random.default_rng(0))
