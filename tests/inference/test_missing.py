"""Missing values: the same cells are hidden in the simulated runs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import featcal
from featcal.core.runs.missing import filled
from tests.inference.models import QUIET, centred_data

Z, SPACE = stats.norm.isf(0.025), featcal.Space({"m": (-3, 3)})


def noisy(params, n, rng):
    assert set(params) == {"m"}
    return params["m"] + rng.standard_normal((n, 8))


def assert_that_of_the_seen_values(result, data, tolerance=0.9):
    count, ends = np.isfinite(data).sum(), result.intervals().iloc[0, :2].to_numpy(float)
    assert (ends - np.nanmean(data)) * count**0.5 == pytest.approx(
        [-1.1 * Z, 1.1 * Z], abs=tolerance
    )


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_gaps_are_interpolated_and_what_they_hold_is_never_read(seed):
    rng = np.random.default_rng(seed)
    runs, is_missing = rng.random((3, 2, 6)), rng.random((3, 2, 6)) < rng.random()
    found = filled(np.where(is_missing, np.nan, runs), is_missing)
    assert np.array_equal(found, filled(runs, is_missing))
    for row, gaps, own in zip(
        *(each.reshape(-1, 6) for each in (runs, is_missing, found)), strict=True
    ):
        seen = np.flatnonzero(~gaps)
        assert own == pytest.approx(np.interp(range(6), seen, row[seen]) if len(seen) else 0 * row)


def test_days_that_are_empty_or_absent_give_one_answer_from_those_that_were_seen():
    def counts(params, rng):
        return pd.DataFrame({"date": days, "cases": 1.0 * rng.poisson(params["rate"], 12)})

    def with_gaps(params, rng):
        return counts(params, rng).assign(cases=lambda run: run["cases"].mask(is_gap))

    days, is_gap = pd.date_range("2021-03-01", periods=12), np.isin(range(12), [2, 5, 6, 7, 8, 9])
    data = with_gaps({"rate": 20}, np.random.default_rng(1))
    first, *others = (
        featcal.infer(simulator, observed, {"rate": (1, 60)}, 900, **QUIET)
        for simulator, observed in [(counts, data), (with_gaps, data), (counts, data.dropna())]
    )
    for other in others:
        assert_frame_equal(first.intervals(), other.intervals())
    mean, ends = data["cases"].mean(), first.intervals().iloc[0, :2].to_numpy(float)
    assert (ends - mean) / (mean / 6) ** 0.5 == pytest.approx([-Z, 1.2 * Z], abs=1)
    assert "6 of the 12 observed values are missing" in first.summary()
    assert "missing at random" in first.summary()


@pytest.fixture(scope="module")
def own_gaps():
    data = centred_data(48, [0.5]).reshape(6, 8)
    data[:3, :5] = data[3:, 3:] = data[0, 6] = np.nan
    return data


@pytest.mark.parametrize("from_past", [False, True])
def test_each_run_may_have_gaps_of_its_own(own_gaps, from_past):
    source = {"simulator": noisy, "budget": 2500}
    if from_past:
        table, rng = SPACE.sample(2500), np.random.default_rng(0)
        runs = table.to_numpy() + rng.standard_normal((2500, 8))
        source = {"simulator": None, "simulations": (table, runs)}
    result = featcal.infer(observed=own_gaps, space=SPACE, **source, **QUIET)
    assert_that_of_the_seen_values(result, own_gaps, 1.3)


@pytest.mark.slow
def test_tests_hide_each_runs_gaps_also_after_loading(own_gaps, tmp_path):
    data = np.repeat(own_gaps[[1, 4]], 3, axis=0) + 0.1 * np.arange(6)[:, None]
    brief = {"name": "contrastive", "runs": 1000, "epochs": 4}
    result = featcal.infer(noisy, data, SPACE, 4500, brief, n_simulations=120, **QUIET)
    assert result.guarantee == "exact"
    result.save(tmp_path)
    stored, points = featcal.load_result(tmp_path), [{"m": np.nanmean(data)}, {"m": -2.5}]
    tested = stored.test(points, noisy, workers=1)
    assert_frame_equal(tested, result.test(points, workers=1))
    assert not tested["eligible"][1]
    first_group = result.evidence.candidates[result.best].runs
    assert np.array_equal(first_group, filled(first_group, np.isnan(data[:1])))
