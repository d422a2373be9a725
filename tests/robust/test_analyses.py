from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from featcal.core.errors import FeatcalWarning, InputError, SimulatorError
from featcal.robust import RobustResult, SolveError, degree_of_eligibility
from featcal.robust.data_size import _subsets
from featcal.robust.program import WeightProgram
from featcal.robust.ranking import narrowing, rank_by_effect
from featcal.robust.risk import risk_table
from tests.robust.reference import (
    BOX,
    DESIGN,
    brute_minimum,
    calibrate,
    margins,
    observed_runs,
    shifted,
    true_inputs,
)

pytestmark = pytest.mark.filterwarnings("error::featcal.core.errors.FeatcalWarning")
STORED = Path(__file__).parent / "stored_v1"


@pytest.fixture
def result():
    return calibrate()


def inputs_of(result, row):
    member = result.evidence.member(row, {}, result._baseline, result.settings.threshold)
    return dict(zip(BOX, member.points.T, strict=True))


def brute_intervals(result, quantity, signs=(1, -1)):
    intervals = []
    for row in result.eligible.index:
        inputs, params = inputs_of(result, row), result.records[row]
        samples, costs = (observed_runs(), shifted(inputs, params)), 1.0 * quantity(inputs, params)
        limit = result.settings.threshold
        intervals.append([s * brute_minimum(*samples, s * costs, limit) for s in signs])
    return np.array(intervals)


def fails(design):
    return lambda inputs, params: np.max(list(margins(inputs, params, design).values()), 0) >= 0


@pytest.mark.parametrize("baseline", ["shared", "fresh"])
def test_expectation_bounds_equal_brute_force(baseline):
    def product(inputs, params):
        return params["shift"] * inputs["a"] * inputs["b"]

    result = calibrate(baseline=baseline)
    found, expected = result.bound_expectation(product, workers=1), brute_intervals(result, product)
    np.testing.assert_allclose(found.by_candidate[["lower", "upper"]], expected, atol=1e-6)
    assert list(found.table.loc["g1"]) == pytest.approx([expected.min(), expected.max(), 0])


def test_moment_bounds_hold_the_true_moments(result):
    table, truth = result.bound_moments(workers=1).table, true_inputs(100_000)
    for name, value in {"E[a]": truth["a"], "E[b]": truth["b"], "E[b^2]": truth["b"] ** 2}.items():
        assert 0 < table.at[name, "lower"] < value.mean() < table.at[name, "upper"] < 1


def test_a_category_gets_bounds_on_its_probability():
    def is_wet(inputs, params):
        return (inputs["road"] == "wet") * params["drag"]

    observed = np.tile([0.0, 0, 0, 2, 2, 0, 2, 0, 0, 0], 10)[
        np.random.default_rng(0).permutation(100)
    ]
    box = {"road": ["dry", "wet"]}
    result = calibrate(is_wet, observed, [{"drag": 2.0}], box, n_baseline=1000)
    lower, upper, _ = result.bound_moments(workers=1).table.loc["P(road = wet)"]
    assert (lower, upper) == pytest.approx((0.3 - 0.13581, 0.3 + 0.13581), abs=1e-5)


def test_failure_and_severity_equal_brute_force(result):
    found = result.assess_reliability(margins, DESIGN, workers=1)
    quantities = {
        ("any", "failure"): fails(DESIGN),
        ("wide", "failure"): lambda a, e: margins(a, e, DESIGN)["wide"] >= 0,
        ("high", "severity"): lambda a, e: np.maximum(margins(a, e, DESIGN)["high"], 0),
    }
    for (row, kind), quantity in quantities.items():
        expected = brute_intervals(result, quantity)
        bounds = found.table.loc[row, [f"{kind}_lower", f"{kind}_upper"]]
        assert list(bounds) == pytest.approx([expected.min(), expected.max()], abs=1e-6)


@pytest.mark.parametrize(("limit", "case"), [(1.3, "best"), (1.95, "worst")])
def test_representative_inputs_fail_the_requirements_named(result, limit, case):
    design = DESIGN | {"limit": limit}
    points = result.assess_reliability(margins, design, workers=1).failing_inputs
    assert set(points["case"]) == {case}
    for point in points.to_dict("records"):
        values = margins(point, result.records[point["candidate"]], design)
        assert point["failed_requirements"] == " + ".join(n for n, g in values.items() if g >= 0)
        assert point["probability_weight"] > 0.05


def test_a_failed_bound_is_reported_and_a_later_success_clears_it(result, monkeypatch):
    minimise = WeightProgram.minimise

    def brittle(self, costs, *arguments, **options):
        if abs(costs).max() > 1.2:
            raise SolveError("Infeasible: made to fail.")
        return minimise(self, costs, *arguments, **options)

    def scaled(inputs, params):
        return params["shift"] * inputs["a"]

    with monkeypatch.context() as patch:
        patch.setattr(WeightProgram, "minimise", brittle)
        with pytest.warns(FeatcalWarning, match="leave out 1 of 3"):
            found = result.bound_expectation(scaled, workers=1)
    assert list(found.by_candidate["status"]) == ["ok", "ok", "failed"]
    assert found.table.at["g1", "unsolved"] == len(result.warnings) == 1
    result.bound_expectation(scaled, workers=1)
    assert not result.warnings


@pytest.mark.parametrize(
    ("requirements", "message"),
    [
        (lambda inputs, params: inputs["a"] * np.nan, "NaN"),
        (lambda inputs, params: {"high": inputs["a"] > 0.5}, "not True or False"),
        (lambda inputs, params: {"any": inputs["a"]}, "cannot be called 'any'"),
    ],
)
def test_requirements_that_never_work_are_an_error(result, requirements, message):
    with pytest.raises(SimulatorError, match=message):
        result.assess_reliability(requirements, workers=1)


@pytest.mark.parametrize(("objective", "sign"), [("best_case", 1), ("worst_case", -1)])
def test_the_search_follows_the_brute_force_objective_down(result, objective, sign):
    start = {"limit": 1.55 if sign > 0 else 1.8, "guard": 0.9, "material": "steel"}
    options = {"objective": objective, "iterations": 2, "bounds": {"guard": (0.5, 0.91)}}
    with pytest.warns(FeatcalWarning, match="never read the design key 'material'"):
        found = result.optimise_design(margins, start, workers=1, **options)
    expected = [
        brute_intervals(result, fails(d), [sign]).max() for d in found.path.to_dict("records")
    ]
    np.testing.assert_allclose(found.history["objective"], expected, atol=1e-6)
    assert found.value < found.start_value
    assert found.design["guard"] <= 0.91
    assert found.design["material"] == "steel"
    with pytest.warns(FeatcalWarning, match="never read"):
        assert result.optimise_design(margins, start, workers=2, **options).design == found.design


def test_the_first_step_is_that_of_algorithm_2(result):
    def objective(limit):
        return brute_intervals(result, fails(DESIGN | {"limit": limit}), [1]).max()

    fixed = {"guard": (0.9, 0.9)}
    found = result.optimise_design(margins, DESIGN, bounds=fixed, iterations=1, workers=1)
    slope = (objective(1.3 * 1.1) - objective(1.3 * 0.9)) / 0.2
    assert slope < 0
    assert found.path.at[1, "limit"] == pytest.approx(1.3 * (1 - 0.1 * slope), abs=1e-6)


def test_the_search_leaves_a_plateau(result):
    def stepped(inputs, params, design):
        return inputs["a"] - (0.2 if design["gain"] < 1.25 else 2)

    found = result.optimise_design(stepped, {"gain": 1.0}, workers=1)
    assert found.history["objective"][1] == found.start_value > found.value == 0


def test_every_design_sees_the_same_random_numbers(result):
    def noisy(inputs, params, design, rng):
        return inputs["a"] + 0.1 * rng.normal(size=len(inputs["a"])) - 0.2

    with pytest.warns(FeatcalWarning, match="never read|nothing better"):
        found = result.optimise_design(noisy, {"inert": 1.0}, iterations=2, workers=1)
    assert "nothing better" in result.warnings[-1]
    assert list(found.path["inert"]) == [1, 1, 1]


def test_a_design_that_cannot_be_run_costs_a_step_and_no_more(result):
    def guarded(inputs, params, design):
        assert design["guard"] <= 0.9, "too wide"
        return margins(inputs, params, design)

    with pytest.warns(FeatcalWarning, match="lost 1 steps.*too wide"):
        found = result.optimise_design(guarded, DESIGN, iterations=1, workers=1)
    assert found.design["guard"] == 0.9
    assert found.value < found.start_value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "best"}, "Unknown objective"),
        ({"bounds": {"limt": (0, 1)}}, "Did you mean 'limit'"),
        ({"bounds": {"limit": (0, 1)}}, "outside its bounds"),
        ({"step": 0}, "positive"),
    ],
)
def test_bad_search_options_are_refused(result, options, message):
    with pytest.raises(InputError, match=message):
        result.optimise_design(margins, DESIGN, workers=1, **options)


def test_data_size_equals_calibrating_on_the_subsample():
    result = calibrate(candidates=[{"shift": shift} for shift in np.linspace(0.3, 1.9, 17)])
    found = result.vary_data_size([6, 30], repeats=1, workers=1)
    subsample, inputs = observed_runs()[_subsets([30], 6, 0, 0)[0]], inputs_of(result, 0)
    degrees = np.array(
        [degree_of_eligibility(subsample, shifted(inputs, e)) for e in result.records]
    )
    expected = [np.mean(degrees <= result.settings.threshold), result.table["eligible"].mean()]
    assert list(found.table["eligible_share"]) == pytest.approx(expected)
    assert expected[0] > expected[1]
    assert found.narrowing.at[30, "shift"] == result.ranking.at["shift", "narrowing"]
    with pytest.raises(InputError, match="30 runs were observed"):
        result.vary_data_size([31])


def test_narrowing_is_the_share_of_the_range_ruled_out():
    values = pd.Series(np.random.default_rng(0).permutation(100))
    for low in (0, 35, 70):
        assert narrowing(values, values.between(low, low + 29).to_numpy()) == pytest.approx(0.7)
    names = pd.Series(list("abcd") * 5)
    assert narrowing(names, names.isin(["a", "c"]).to_numpy()) == pytest.approx(0.5)


def test_the_parameter_that_moves_the_bounds_ranks_first():
    grid = pd.DataFrame(
        [(x, y, 7) for x in range(8) for y in range(8)], columns=["idle", "key", "c"]
    )
    ranking = rank_by_effect(grid, 0.0 * grid["key"], 0.2 + 0.4 * (grid["key"] > 3))
    assert list(ranking.index) == ["key", "idle"]
    assert list(ranking["effect"]) == pytest.approx([0.2, 0])
    assert list(ranking["upper_if_known"]) == pytest.approx([0.2, 0.6])


def test_risk_levels_reproduce_the_papers_table():
    """Its levels recompute about 0.1 point lower than printed."""
    degrees = np.concatenate([np.full(90, 1.879), np.full(8, 1.886), np.full(2, 1.89)])
    table = risk_table(degrees, [0, 0.02, 0.05, 0.1], 1.89138, 32)
    assert list(table["eligible"]) == [100, 98, 98, 90]
    assert list(table["confidence"]) == pytest.approx([0.95, 0.948, 0.948, 0.945], abs=5e-4)


def test_shrinking_costs_confidence_and_narrows_the_bounds():
    result = calibrate(candidates=[{"shift": shift} for shift in np.linspace(0.6, 1.6, 41)])
    wide = result.bound_moments([1], workers=1).table
    # Degrees tie, and a share too small for all the largest would remove none of them.
    degrees = result.eligible["statistic"]
    ties = int(np.isclose(degrees, degrees.max()).sum())
    with pytest.warns(FeatcalWarning, match="no longer a guarantee"):
        shrunk = result.shrink((ties + 0.5) / len(degrees))
    assert len(shrunk.eligible) == len(degrees) - ties
    largest = shrunk.eligible["statistic"].max()
    assert shrunk.settings.alpha == pytest.approx(2 * stats.kstwobign.sf(largest), rel=1e-5)
    assert shrunk.analyses.moments is None
    assert (shrunk.rejected["at_fault"] != "").all()
    narrow = shrunk.bound_moments([1], workers=1).table
    assert (narrow["lower"] > wide["lower"]).all()
    restored = shrunk.with_alpha(0.05)
    pd.testing.assert_frame_equal(restored.table, result.table)
    assert not restored.warnings
    with pytest.raises(InputError, match="below 1"):
        result.shrink(10)


def test_a_saved_result_keeps_its_answers_and_can_give_more(tmp_path):
    result = calibrate(baseline="fresh")
    result.bound_moments([1], workers=1)
    result.optimise_design(margins, DESIGN, iterations=1, workers=1)
    result.vary_data_size([10], repeats=1, workers=1)
    result.save(tmp_path)
    loaded = RobustResult.load(tmp_path)
    assert repr(loaded) == repr(result)
    assert repr(loaded.analyses) == repr(result.analyses)
    pd.testing.assert_frame_equal(
        *(each.assess_reliability(margins, DESIGN, workers=1).table for each in (loaded, result))
    )


def test_a_result_stored_in_the_first_format_still_opens():
    stored = RobustResult.load(STORED)
    assert list(stored.eligible["shift"]) == [0.9, 1.0, 1.3]
    assert stored.analyses.optimisation.value < stored.analyses.optimisation.start_value
    earlier = stored.analyses.reliability.table
    again = stored.assess_reliability(margins, DESIGN, workers=1).table
    pd.testing.assert_frame_equal(again, earlier, atol=1e-6)
