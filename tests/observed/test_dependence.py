import numpy as np
import pytest
from scipy import signal, stats

from featcal.observed import dependence_warning

INDEPENDENT = {
    "scalars": lambda rng: rng.normal(size=30),
    "heavy tails": lambda rng: rng.standard_cauchy((60, 2, 5)),
    "rare events": lambda rng: rng.random(200) < 0.02,
    "short counts": lambda rng: rng.poisson(0.2, (100, 10)),
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_runs_rarely_get_a_warning(kind):
    rng = np.random.default_rng(4)
    alarms = sum(dependence_warning(INDEPENDENT[kind](rng)) is not None for _ in range(400))
    assert alarms <= stats.binom.ppf(0.999, 400, 0.01)


def test_correlated_values_and_volatility_are_noticed():
    rng = np.random.default_rng(5)
    drifting = signal.lfilter([1], [1, -0.6], rng.normal(size=200))
    ranks = stats.rankdata(drifting) - 100.5
    assert f"values is {ranks[1:] @ ranks[:-1] / (ranks @ ranks):.2f}" in dependence_warning(
        drifting
    )
    returns = np.exp(drifting)[:, None] * rng.normal(size=(200, 50))
    assert "volatility" in dependence_warning(returns)


def test_a_repeated_run_is_noticed_but_flat_runs_are_not():
    runs = np.random.default_rng(6).normal(size=(5, 20))
    assert "run 6 equals run 2" in dependence_warning([*runs, runs[1]])
    assert dependence_warning(np.zeros((50, 20))) is None
