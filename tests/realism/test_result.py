import numpy as np
import pandas as pd
import pytest
from scipy import stats

from featcal.core.errors import InputError
from featcal.realism import RealismResult, stylized_facts
from tests.realism.series import garch

RETURNS = garch(np.random.default_rng(0), 8, 1000)
PRICES = 100 * np.exp(np.pad(RETURNS.cumsum(axis=1), ((0, 0), (1, 0))))


def measure(result, fact, name):
    return result.table.set_index(["fact", "measure"]).loc[fact, name]


def test_the_table_averages_over_runs():
    row = measure(stylized_facts(RETURNS), "kurtosis", "excess, 1 step")
    each = stats.kurtosis(RETURNS, axis=1, bias=False)
    expected = [each.mean(), stats.sem(each), np.median(each), 8]
    assert list(row) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("series", "read_as"),
    [
        (RETURNS[0], "log returns"),
        (PRICES[0], "prices"),
        (pd.Series(PRICES[0]), "prices"),
        (pd.DataFrame({"close": PRICES[0]}), "prices"),
        (np.stack([PRICES[:1] - 0.5, PRICES[:1] + 0.5], axis=1), "quotes"),
    ],
)
def test_one_long_series_is_measured_whole(series, read_as):
    result = stylized_facts(series)
    assert "one series of 1,000 returns" in result.summary()
    assert f"read as {read_as}" in result.summary()
    deviation = measure(result, "return distribution", "standard deviation, 1 step")["mean"]
    assert deviation == pytest.approx(RETURNS[0].std(), rel=1e-5)


def test_bid_and_ask_columns_give_a_spread():
    book = pd.DataFrame({"bid": PRICES[0] - 0.25, "ask": PRICES[0] + 0.25})
    assert measure(stylized_facts(book, series="quotes"), "spread", "mean")["mean"] == 0.5


def test_a_flat_series_says_what_is_undefined():
    result = stylized_facts(np.full(100, 7.0))
    assert "tail index over 1 step is undefined" in result.summary()
    assert "move too little" in result.warnings[0]


def test_a_saved_result_loads_the_same(tmp_path):
    result = stylized_facts(PRICES, step_seconds=60, kurtosis_steps=[1, 7], output_dir=tmp_path)
    loaded = RealismResult.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, result.table)
    assert loaded.summary() == result.summary()
    assert loaded.facts.settings == result.facts.settings
    np.testing.assert_allclose(loaded.paths[:, -1], RETURNS[:5].sum(axis=1))


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (PRICES, {"series": "log_returns"}, "Are they prices"),
        (RETURNS, {"series": "prices"}, "are negative"),
        (np.append(PRICES[0], -37.6), {}, "not prices either"),
        (PRICES[:4].T, {}, "Each row is read as one run"),
        (np.stack([PRICES + 1, PRICES], axis=1), {}, "bid, then the ask"),
        ([], {}, "no return"),
        (["a", "b"], {}, "must be numbers"),
        (PRICES, {"autocorelation_lag": 3}, "Did you mean 'autocorrelation_lag'"),
        (PRICES, {"series": "returns"}, "Unknown series"),
    ],
)
def test_misread_values_are_refused(runs, options, message):
    with pytest.raises(InputError, match=message):
        stylized_facts(runs, **options)
