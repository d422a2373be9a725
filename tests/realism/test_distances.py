import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from featcal.core.errors import InputError
from featcal.realism import RealismSettings, compare_facts, measure_facts
from tests.realism.series import garch, ticks

DAILY = RealismSettings(step_seconds=None)
QUOTES = RealismSettings("quotes", None)


def distances(first, second, settings=DAILY, seed=0):
    facts = (measure_facts(runs, settings) for runs in (first, second))
    return compare_facts(*facts, np.random.default_rng(seed))


def quotes(rng, n):
    """Ties, flat runs, and a spread that is shared by all steps of a run."""
    mid = ticks(rng, n, 100, activity=rng.choice([0, 0.1, 0.6], (n, 1)))
    half = rng.integers(1, 4, (n, 1))
    return np.stack([mid - half, mid + half], axis=1)


@given(seed=st.integers(0, 1000), first=st.integers(1, 12), second=st.integers(1, 12))
def test_distances_equal_scipy(seed, first, second):
    rng = np.random.default_rng(seed)
    x, y = (measure_facts(garch(rng, n, 40).round(4), DAILY) for n in (first, second))
    for name, found in compare_facts(x, y, rng).items():
        a, b = (np.nan_to_num(facts.compared(name), nan=np.inf).round(6) for facts in (x, y))
        pairs = (
            [(a.ravel(), b.ravel())]
            if name == "return_distribution"
            else zip(a.T, b.T, strict=True)
        )
        with np.errstate(all="ignore"):
            expected = max(stats.ks_2samp(*pair, method="asymp").statistic for pair in pairs)
        assert found.distance == pytest.approx(expected), name


@pytest.mark.parametrize(
    ("draw", "settings", "continuous"),
    [(lambda rng, n: garch(rng, n, 60), DAILY, True), (quotes, QUOTES, False)],
)
def test_chance_exceeds_the_noise_level_five_percent_of_the_time(draw, settings, continuous):
    rng, repeats = np.random.default_rng(0), 600
    runs = draw(rng, 70 * repeats)
    beyond = []
    for seed, batch in enumerate(np.split(runs, repeats)):
        found = distances(batch[:29], batch[29:], settings, seed)
        beyond.append([fact.distance > fact.noise for fact in found.values()])
    rates, error = np.mean(beyond, axis=0), 3.5 * np.sqrt(0.05 * 0.95 / repeats)
    assert rates.max() < 0.05 + error
    assert rates.min() > (0.05 - error if continuous else 0)


@pytest.mark.parametrize(
    ("fact", "options"),
    [
        ("volatility_clustering", {"arch": 0.0}),
        ("kurtosis", {"arch": 0.0}),
        ("tail_index", {"arch": 0.0}),
        ("return_distribution", {"arch": 0.05}),
        ("return_volatility_correlation", {"arch": 0.0, "leverage": 0.3}),
    ],
)
def test_a_real_difference_is_beyond_the_noise(fact, options):
    rng = np.random.default_rng(1)
    found = distances(garch(rng, 150, 500), garch(rng, 150, 500, **options))[fact]
    assert found.distance > 1.5 * found.noise


def test_autocorrelation_is_compared_at_the_chosen_lag():
    noise = np.random.default_rng(2).standard_normal((2, 100, 303))
    plain, echoed = noise[0, :, 3:], noise[1, :, 3:] + noise[1, :, :-3]
    found = [
        distances(plain, echoed, RealismSettings(step_seconds=None, autocorrelation_lag=lag))
        for lag in (3, 4)
    ]
    assert found[0]["autocorrelation"].distance == 1
    assert found[1]["autocorrelation"].distance < 0.3


def test_flat_runs_are_far_from_moving_ones_and_equal_to_each_other():
    flat, moving = np.zeros((30, 200)), garch(np.random.default_rng(3), 30, 200)
    assert distances(moving, flat)["volatility_clustering"].distance == 1
    assert {(f.distance, f.noise) for f in distances(flat, flat).values()} == {(0, 0)}


def test_rounding_is_no_difference():
    returns = np.diff(np.log(ticks(np.random.default_rng(4), 200, 600, activity=0.01)))
    found = distances(returns, returns.astype(np.float32), RealismSettings())
    assert max(fact.distance for fact in found.values()) <= 0.005


def test_counts_too_large_for_32_bits_do_not_overflow():
    low = np.tile(np.arange(1.0, 65), (6000, 1))
    assert distances(low, low + 100)["return_distribution"].distance == 1


def test_facts_of_other_lengths_are_refused():
    with pytest.raises(InputError, match="different lengths"):
        distances(np.zeros((3, 30)), np.zeros((3, 50)))
