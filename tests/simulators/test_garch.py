import itertools

import numpy as np
import pytest
from scipy import stats

from featcal.core.errors import InputError
from featcal.simulators.garch import Garch


def run(params, n, **options):
    return Garch(**options)(params, n, np.random.default_rng(0))


@pytest.mark.parametrize("nu", [2.5, 7])
def test_filtering_with_the_textbook_recursion_recovers_student_t_shocks(nu):
    params = {"mean": 0.003, "volatility": 0.02, "persistence": 0.9, "reaction": 1 / 3, "nu": nu}
    omega, alpha, beta = 0.02**2 * 0.1, 0.3, 0.6
    variance, shocks = np.full(1000, 0.02**2), []
    for residual in run(params, 1000, burn_in=0).T - 0.003:
        shocks.append(residual / np.sqrt(variance))
        variance = omega + alpha * residual**2 + beta * variance
    unit_t = stats.t(nu, scale=np.sqrt((nu - 2) / nu))
    assert stats.kstest(np.ravel(shocks), unit_t.cdf).pvalue > 0.001
    sizes = np.abs(shocks)
    assert stats.spearmanr(sizes[1:].ravel(), sizes[:-1].ravel()).pvalue > 0.001


def test_volatility_is_the_long_run_standard_deviation():
    squares = np.mean(run({"volatility": 0.03, "persistence": 0.9}, 4000) ** 2, axis=1)
    assert squares.mean() == pytest.approx(0.03**2, abs=4 * stats.sem(squares))


def test_burn_in_is_the_start_of_a_longer_run():
    np.testing.assert_array_equal(run({}, 5), run({}, 5, length=750, burn_in=0)[:, 500:])


@pytest.mark.filterwarnings("error")
def test_every_corner_of_a_box_is_a_valid_model():
    for persistence, reaction, nu in itertools.product((0, 1), (0, 1), (2.001, 1e6)):
        returns = run({"persistence": persistence, "reaction": reaction, "nu": nu}, 100)
        assert returns.shape == (100, 250)
        assert np.isfinite(returns).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("nu", 2), ("persistence", 1.01), ("reaction", -0.1), ("volatility", -1), ("omega", 1)],
)
def test_bad_parameters_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        run({name: value}, 1)


@pytest.mark.parametrize(("name", "value"), [("length", 0), ("length", 1e9), ("burn_in", 2.5)])
def test_bad_options_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        Garch(**{name: value})


def test_realism_settings_are_daily():
    assert Garch().realism_settings() == {"series": "log_returns", "step_seconds": 86_400}
