import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from featcal.core.errors import InputError
from featcal.realism import Facts, RealismSettings, measure_facts
from tests.realism.series import garch, ticks

SECONDS = RealismSettings()
DAILY = RealismSettings(step_seconds=None)


def summed(returns, steps):
    count = returns.shape[1] // steps
    return returns[:, : count * steps].reshape(len(returns), count, steps).sum(axis=2)


def assert_same(first, second, **tolerance):
    for name, values in first.values.items():
        np.testing.assert_allclose(values, second.values[name], err_msg=name, **tolerance)


def test_facts_match_scipy_and_pandas():
    returns = garch(np.random.default_rng(0), 4, 1799)
    values = measure_facts(returns, SECONDS).values
    minutes, tens = summed(returns, 60), summed(returns, 10)
    expected = {
        "return_distribution": minutes,
        "kurtosis": np.transpose(
            [stats.kurtosis(summed(returns, steps), axis=1, bias=False) for steps in (1, 10, 60)]
        ),
        "autocorrelation": [[pd.Series(r).autocorr(lag) for lag in range(1, 21)] for r in minutes],
        "volatility_clustering": [
            [pd.Series(r**2).autocorr(lag) for lag in range(1, 11)] for r in tens
        ],
        "return_volatility_correlation": [[stats.pearsonr(r[:-1], r[1:] ** 2)[0]] for r in tens],
    }
    for name, reference in expected.items():
        np.testing.assert_allclose(values[name], reference, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("index", [1.5, 3.0])
def test_tail_index_recovers_a_pareto_tail(index):
    rng = np.random.default_rng(1)
    returns = (1 + rng.pareto(index, (50, 2000))) * rng.choice([-1, 1], (50, 2000))
    inverse = 1 / measure_facts(returns, DAILY).values["tail_index"]
    # Each is the mean of 100 exponential variables.
    assert inverse.mean() == pytest.approx(1 / index, rel=4 / np.sqrt(50 * 100))


def test_moves_of_one_tick_have_no_tail_index():
    prices = 1e5 + np.random.default_rng(0).choice([-1, 1], (3, 500)).cumsum(axis=1)
    facts = measure_facts(prices, RealismSettings("prices", None))
    assert np.isnan(facts.values["tail_index"]).all()


def test_returns_prices_and_quotes_give_the_same_facts():
    prices = ticks(np.random.default_rng(2), 20, 1800)
    from_returns = measure_facts(np.diff(np.log(prices)), SECONDS)
    from_quotes = measure_facts(np.stack([prices - 1, prices + 1], 1), RealismSettings("quotes"))
    assert_same(from_returns, measure_facts(prices, RealismSettings("prices")), atol=1e-6)
    assert_same(from_returns, from_quotes, atol=1e-6)
    assert (from_quotes.values["spread"] == 2).all()
    assert "spread" not in from_returns.values


def test_an_empty_book_side_carries_the_price_and_is_reported():
    bid = np.array([0, 99, 99, 0, 101, 101.0])
    ask = np.array([101, 101, 101, 500, 103, 0.0])
    facts = measure_facts([[bid, ask]], RealismSettings("quotes"))
    np.testing.assert_allclose(facts.values["return_distribution"], [[0, 0, 0, np.log(1.02), 0]])
    np.testing.assert_array_equal(facts.values["spread"], [[np.nan, 2, 2, np.nan, 2, np.nan]])
    assert "3 prices or quotes are zero or negative" in facts.left_out()[-1]


@pytest.mark.parametrize("level", [0.0, 0.001])
def test_a_flat_run_is_undefined_and_spoils_no_other(level):
    returns = garch(np.random.default_rng(3), 3, 300)
    alone = measure_facts(returns, DAILY)
    facts = measure_facts(np.vstack([returns, np.full(300, level)]), DAILY)
    for name in facts.values.keys() - {"return_distribution"}:
        np.testing.assert_array_equal(facts.values[name][:3], alone.values[name])
        assert np.isnan(facts.values[name][3]).all(), name
    assert alone.left_out() == []
    assert "kurtosis in 1, tail index in 1" in facts.left_out()[0]


@pytest.mark.parametrize("unit", [1e-9, 1e30])
def test_facts_without_a_unit_ignore_the_scale(unit):
    returns = garch(np.random.default_rng(4), 3, 300)
    plain, scaled = measure_facts(returns, DAILY), measure_facts(returns * unit, DAILY)
    for name in plain.values.keys() - {"return_distribution"}:
        np.testing.assert_allclose(scaled.values[name], plain.values[name], rtol=1e-5)


@given(
    length=st.integers(1, 400),
    step=st.sampled_from([None, 0.001, 1, 7, 60, 3600, 86_400]),
    size=st.sampled_from([0, 1e-300, 1, 1e300]),
)
def test_any_length_step_and_size_gives_facts(length, step, size):
    returns = size * np.random.default_rng(length).standard_normal((2, length))
    settings = RealismSettings(step_seconds=step)
    facts = measure_facts(returns, settings)
    for name, values in facts.values.items():
        assert len(values) == 2
        assert values.size
        assert not np.isinf(values).any()
        assert facts.describe(name)
    restored = Facts.from_arrays(facts.to_arrays(), settings)
    assert restored.scales == facts.scales
    assert_same(facts, restored)


@pytest.mark.parametrize(
    ("step", "length", "expected"),
    [
        (1, 1799, "autocorrelation of returns over 1 min, 20 min apart"),
        (0.1, 18_000, "autocorrelation of returns over 1 min, 20 min apart"),
        (60, 390, "autocorrelation of returns over 1 min, 20 min apart"),
        (1, 300, "autocorrelation of returns over 12 s, 4 min apart"),
        (86_400, 250, "autocorrelation of returns over 1 step, 20 steps apart"),
        (None, 12, "autocorrelation of returns over 1 step, 7 steps apart"),
    ],
)
def test_scales_follow_the_step_and_the_length(step, length, expected):
    facts = measure_facts(np.zeros((1, length)), RealismSettings(step_seconds=step))
    assert facts.describe("autocorrelation") == expected


def test_the_lag_is_a_setting():
    returns = garch(np.random.default_rng(5), 1, 1799)
    facts = measure_facts(returns, RealismSettings(autocorrelation_lag=25))
    expected = pd.Series(summed(returns, 60)[0]).autocorr(25)
    assert facts.compared("autocorrelation").item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (np.zeros(5), {}, "need shape"),
        (np.zeros((2, 3, 50)), {"series": "quotes"}, "bid then ask"),
        (np.ones((2, 1)), {"series": "prices"}, "no return"),
        ([[0, 1], [0, np.nan]], {}, "Run 2 holds NaN"),
        ([[0, 1], [0]], {}, "one length"),
        (np.zeros((1, 1799)), {"autocorrelation_lag": 27}, "autocorrelation_lag=27 is too long"),
        (np.zeros((1, 50)), {"kurtosis_steps": [1, 20]}, "kurtosis_steps=20 is too long"),
        (np.zeros((1, 50)), {"series": "price"}, "Did you mean 'prices'"),
        (np.zeros((1, 50)), {"step_seconds": 0}, "step_seconds"),
        (np.zeros((1, 50)), {"return_steps": 1.5}, "whole number"),
        (np.zeros((1, 50)), {"kurtosis_steps": 5}, "must be a list"),
        (np.zeros((1, 50)), {"clustering_lags": 10**6}, "past the limit"),
    ],
)
def test_bad_input_is_refused(runs, options, message):
    with pytest.raises(InputError, match=message):
        measure_facts(runs, RealismSettings(**options))
