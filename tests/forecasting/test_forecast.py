from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import featcal
from featcal import FeatcalWarning, InputError, SimulatorError
from featcal.core.runs import Batch, gather, shared_schema
from featcal.features.selection import forward_regression
from featcal.forecasting.history import history_features
from featcal.forecasting.horizon import Horizon
from featcal.forecasting.regression import predict
from featcal.report import plot_forecast
from tests.inference.models import QUIET

STEPS, LEVELS = 10, [0.05, 0.5, 0.95]


def walk(params, n, rng, steps=STEPS):
    return rng.normal(params["drift"], 1, (n, steps)).cumsum(axis=1)


longer = partial(walk, steps=STEPS + 10)


@pytest.fixture(scope="module")
def observed():
    return walk({"drift": 0.5}, 1, np.random.default_rng(0))[0]


@pytest.fixture(scope="module")
def result(observed):
    return featcal.infer(walk, observed, {"drift": (-4, 4)}, 3000, **QUIET)


@pytest.fixture(scope="module")
def ahead(result):
    return featcal.forecast(longer, result, n_simulations=8000, **QUIET)


def test_a_walk_has_its_exact_predictive_with_the_drifts_uncertainty(ahead, observed):
    steps = np.arange(1, 11)[:, None]
    spread = np.sqrt(steps + steps**2 / STEPS)
    exact = stats.norm.ppf(LEVELS, observed[-1] * (1 + steps / STEPS), spread)
    found = ahead.quantiles(LEVELS)
    assert (found.index.tolist(), found.columns.tolist()) == (list(range(1, 11)), LEVELS)
    # From seed to seed, the last median varies by 0.1 s.d., and a band's width by 3%. Without the
    # drift's uncertainty, the last band would be 29% too narrow.
    assert np.abs((found[0.5] - exact[:, 1]) / spread[:, 0]).max() < 0.4
    assert np.ptp(found.to_numpy(), axis=1) == pytest.approx(np.ptp(exact, axis=1), rel=0.15)


def test_a_measure_gets_the_future_alone(result, observed):
    found = featcal.forecast(
        longer, result, lambda x: x[:, 2] - x[:, 0], n_simulations=4000, **QUIET
    )
    spread = np.sqrt(2 + 4 / STEPS)
    exact = stats.norm.ppf(LEVELS, 2 * observed[-1] / STEPS, spread)
    assert found.quantiles(LEVELS).loc["measure"].tolist() == pytest.approx(
        exact, abs=0.35 * spread
    )
    assert plot_forecast(found).axes[0].get_xlabel() == "the measure"


def test_it_is_stored_whole_and_follows_a_loaded_fit(ahead, result, tmp_path):
    result.save(tmp_path / "fit")
    loaded = featcal.load_result(tmp_path / "fit")
    featcal.forecast(longer, loaded, n_simulations=8000, output_dir=tmp_path / "ahead", **QUIET)
    again = featcal.load_result(tmp_path / "ahead")
    assert_frame_equal(again.quantiles(LEVELS), ahead.quantiles(LEVELS))
    assert (tmp_path / "ahead" / "forecast.png").is_file()


def broken(params, n, rng):
    if params["drift"] > broken.limit and n > 4:
        raise ValueError("too steep")
    return longer(params, n, rng)


def test_failed_runs_are_said_to_be_left_out(result):
    broken.limit = result.estimate["drift"] + 0.3
    with pytest.warns(FeatcalWarning, match="leaves out .* too narrow: ValueError: too steep"):
        featcal.forecast(broken, result, **QUIET)
    broken.limit = -9
    with pytest.raises(SimulatorError, match="too steep"):
        featcal.forecast(broken, result, **QUIET)


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (walk, {}, "must make longer runs"),
        (partial(walk, steps=5), {}, "must make longer runs"),
        (partial(walk, steps=2011), {}, "past the limit of 2,000"),
        (longer, {"measure": lambda x: x}, "one finite number for each run"),
        (longer, {"measure": lambda x: x["loss"]}, "The measure raised IndexError"),
        (longer, {"measure": 3}, "must be a function"),
        (longer, {"run": 1}, "run is 1, past the limit of 0"),
        (longer, {"n_simulations": 10}, "at least 400"),
    ],
)
def test_bad_arguments_are_named(result, simulator, options, message):
    with pytest.raises(InputError, match=message):
        featcal.forecast(simulator, result, **options, **QUIET)


@pytest.mark.parametrize("levels", [[], [0], [1e-5], ["high"], [95]])
def test_a_level_must_be_one_that_it_knows(ahead, levels):
    with pytest.raises(InputError, match="level"):
        ahead.quantiles(levels)


def test_one_of_several_runs_is_continued_under_its_own_condition():
    def line(params, n, rng, steps=4):
        return params["dose"] * params["slope"] * np.arange(steps) + rng.normal(0, 0.1, (n, steps))

    doses, rng = [1.0, 3.0], np.random.default_rng(1)
    observed = np.vstack([line({"dose": dose, "slope": 2}, 1, rng) for dose in doses])
    result = featcal.infer(
        line, observed, {"slope": (1, 3)}, 1500, conditions={"dose": doses}, **QUIET
    )
    with pytest.raises(InputError, match="say which to continue"):
        featcal.forecast(partial(line, steps=5), result, **QUIET)
    found = featcal.forecast(partial(line, steps=5), result, run=-1, **QUIET)
    assert found.quantiles(0.5).iloc[0, 0] == pytest.approx(3 * 2 * 4, abs=0.6)


def two_series(steps):
    return np.arange(steps) * 1.5, np.arange(steps) ** 2.0


FORMS = {
    "channels": lambda steps: [np.array(two_series(steps))] * 2,
    "time first": lambda steps: np.array([np.transpose(two_series(steps))] * 2),
    "dict": lambda steps: [dict(zip("ab", two_series(steps), strict=True), total=7.0)] * 2,
    "frame": lambda steps: [
        pd.DataFrame(dict(zip("ab", two_series(steps), strict=True), day=range(steps)))
    ] * 2,
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("length", [6, 30])
def test_runs_of_any_form_are_cut_at_the_last_observed_step(form, length):
    short, long = gather(FORMS[form](length)), gather(FORMS[form](length + 3))
    observed = short.arranged(shared_schema(short.schema, short.schema))
    horizon = Horizon.between(long, Batch(observed.runs[:1], observed.schema), [])
    history, future = horizon.split(long)
    whole = np.array(two_series(length + 3))
    np.testing.assert_array_equal([each[0] for each in history], whole[:, :length])
    np.testing.assert_array_equal(horizon.steps(future)[0], whole[:, length:].ravel())
    last = {
        "channels": lambda runs: runs[:, 1, -1],
        "time first": lambda runs: runs[:, -1, 1],
        "dict": lambda runs: [run["b"][-1] for run in runs],
        "frame": lambda runs: [run.set_index("day").at[length + 2, "b"] for run in runs],
    }
    assert horizon.measured(last[form], future)[0, 0] == whole[1, -1]


def test_the_datas_own_times_and_gaps_are_kept_in_the_history():
    def days(times):
        return gather([pd.DataFrame({"day": times, "cases": np.square(times) + 0.5})] * 2)

    seen = days([0, 1, 3, 4, 7])
    seen = seen.arranged(shared_schema(days(np.arange(8)).schema, seen.schema))
    horizon = Horizon.between(days(np.arange(10)), seen, [1])
    [history], future = horizon.split(days(np.arange(10)))
    assert history[0].tolist() == [0.5, 5, 9.5, 16.5, 49.5]
    assert horizon.steps(future)[0].tolist() == [64.5, 81.5]


@pytest.mark.parametrize("row", [0, -1])
def test_a_calm_and_a_wild_history_get_their_own_bands(row):
    rng = np.random.default_rng(2)
    runs, variances = rng.standard_normal((8000, 61)), np.ones(8000)
    for step in range(61):
        runs[:, step] *= (spreads := np.sqrt(variances))
        variances = 0.05 + 0.15 * runs[:, step] ** 2 + 0.8 * variances
    own = np.argsort(spreads)[[400, -400][row]]
    features = history_features([runs[:, :-1]], [runs[own : own + 1, :-1]])
    found = predict(features - features[own], *[features[:, :0]] * 2, runs[:, -1], rng)
    # From about 2,000 residuals, and a scale fitted to as many.
    assert np.ptp(np.quantile(found.draws, [0.05, 0.95])) == pytest.approx(
        3.29 * spreads[own], rel=0.2
    )
    assert not found.is_far


def test_counts_stay_counts_and_a_strange_history_is_noticed():
    rng = np.random.default_rng(3)
    past = rng.uniform(0, 3, (2000, 1))
    counts = rng.poisson(past[:, 0]).astype(float)
    draws = predict(past - 0.2, *[past[:, :0]] * 2, counts, rng).draws
    assert draws.min() == 0
    assert (draws == draws.round()).all()
    assert predict(past - 50, *[past[:, :0]] * 2, counts, rng).is_far


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_forward_selection_ends_at_weighted_least_squares_on_its_terms(seed):
    rng = np.random.default_rng(seed)
    terms, weights = rng.normal(3, 1, (200, 12)).cumsum(axis=1), rng.uniform(0.5, 2, 200)
    values = 4 * terms[:, 2] - 3 * terms[:, 7] + rng.normal(size=200) / weights
    line = forward_regression(terms, values, weights)
    assert {2, 7} <= set(np.flatnonzero(line.slopes))
    rows = np.column_stack([np.ones(200), terms[:, line.slopes != 0]]) * weights[:, None]
    exact = np.linalg.lstsq(rows, values * weights)[0]
    np.testing.assert_allclose([line.level, *line.slopes[line.slopes != 0]], exact, atol=1e-8)
    np.testing.assert_allclose(line.leverage, (rows @ np.linalg.pinv(rows)).diagonal(), atol=1e-8)
