"""Closing in on data that are far more precise than the box, and what is then said of the fit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

import featcal
from featcal import FeatcalWarning, InputError, Space
from featcal.calibration.synthetic import Synthetic
from featcal.features.predictions import Columns
from featcal.inference.networks import Reader
from featcal.inference.rounds import Round
from featcal.space.piece import Piece
from tests.inference.models import BOX, QUIET, TRUTH, centred_data, curve, logistic

Z = stats.norm.isf(0.025)


def infer(simulator, data, space, budget, **options):
    return featcal.infer(simulator, data, space, budget, **QUIET, **options)


def assert_near(result, centres, errors, widest=1.4):
    """The learned estimate differs from the exact one by about a third of a standard error."""
    low, high = result.intervals()[["low", "high"]].to_numpy(dtype=float).T
    assert np.abs(((low + high) / 2 - centres) / errors).max() < 1.5
    assert 0.75 < np.exp(np.log((high - low) / (2 * Z * errors)).mean()) < widest
    assert (result.resolved, result.found_best) == (True, True)


def typical_curves(count):
    noise = np.random.default_rng(1).standard_normal((count, 20))
    return curve(*TRUTH.values()) + 1e-3 * (noise - noise.mean()) / noise.std()


@pytest.fixture(scope="module")
def result():
    return infer(logistic, typical_curves(1), BOX, 2000)


@pytest.mark.parametrize("count", [1, 5])
def test_a_curve_with_hardly_any_noise_gets_the_intervals_of_least_squares(count, result):
    data = typical_curves(count)
    found = result if count == 1 else infer(logistic, data, BOX, 2500)
    exact = optimize.least_squares(lambda x: (curve(*x) - data).ravel() / 1e-3, [*TRUTH.values()])
    assert_near(found, exact.x, np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal()))
    assert found.fit_p_value > 0.005


def test_the_rounds_are_listed_stored_and_drawn(result, tmp_path):
    rounds = result.rounds
    assert rounds["round"].tolist() == list(range(1, len(rounds) + 1))
    assert (rounds["share"].iloc[0], rounds["share"].iloc[-1] < 1e-7) == (1, True)
    assert rounds["precision"].iloc[-1] > max(5 * rounds["precision"].iloc[0], 1e4)
    assert 1700 < rounds["runs"].sum() < result.settings.simulator_runs <= 2000
    assert f"in {len(rounds)} rounds" in result.summary()
    result.save(tmp_path)
    assert featcal.load_result(tmp_path).rounds.equals(rounds)
    result.write_report(tmp_path)
    assert (tmp_path / "rounds.png").is_file()


@pytest.mark.parametrize("most", [1, 2])
def test_too_few_rounds_leave_the_fit_unresolved_and_the_model_unjudged(most):
    found = infer(logistic, typical_curves(5), BOX, 900, rounds=most)
    assert (len(found.rounds), found.resolved, found.fits) == (most, False, True)
    assert found.rounds["runs"].sum() > 650  # the rest check the simulator, and find its structure
    assert found.summary().startswith("The fit was not resolved")
    assert "does not fit" not in found.summary()
    assert "resembles" not in found.summary()
    with pytest.warns(FeatcalWarning, match="more rounds"):
        found.intervals()


@pytest.mark.parametrize("rounds", [0, 1.5, "3"])
def test_rounds_must_be_a_count(rounds):
    with pytest.raises(InputError, match="rounds must"):
        infer(logistic, typical_curves(1), BOX, 2000, rounds=rounds)


def test_a_wrong_curve_is_blamed_once_the_search_has_looked_again():
    times = np.linspace(0, 10, 20)
    found = infer(logistic, 20 * 0.05 ** np.exp(-0.45 * times), BOX, 3000)
    assert (found.fits, found.resolved) == (False, True)
    assert found.summary().startswith("The model does not fit")


def test_normal_data_in_a_box_a_thousand_times_too_wide():
    def normal(params, n, rng):
        return rng.normal(params["mu"], params["sd"], n)

    space = {"mu": (-1000, 1000), "sd": (0.01, 100, "log")}
    found = infer(normal, 123.4 + 2 * centred_data(100, [0])[:, 0], space, 4000)
    assert_near(found, [123.4, 2.02], np.array([0.2, 2 / 200**0.5]), 2.2)
    assert found.fits


def test_with_many_observed_runs_most_of_a_corrections_runs_lie_within_their_set(monkeypatch):
    points, steps, core = [], [], Round.core

    def normal(params, n, rng):
        points.append(params["m"])
        return rng.normal(params["m"], 1, n)

    def noted(last, rng):
        steps.append((len(points), region := core(last, rng)))
        return region

    monkeypatch.setattr(Round, "core", noted)
    found = infer(normal, centred_data(200, [1])[:, 0], {"m": (-5, 5)}, 3000)
    assert_near(found, [1], np.array([200**-0.5]))
    # The first step's region is some times wider than the set; a later one's need not be.
    (start, region), (stop, _) = steps[:2]
    low, high = 10 * np.quantile(region.cloud, [0, 1]) - 5
    assert low < 1 < high
    is_near = (low <= np.array(points[start:stop])) & (np.array(points[start:stop]) <= high)
    assert 0.6 < is_near.mean() < 0.9


def test_separate_modes_are_each_closed_in_on():
    def squared(params, n, rng):
        return rng.normal([params["a"] ** 2, params["b"]], 1e-3, (n, 2))

    found = infer(squared, np.array([1.0, 0.4]), {"a": (-2, 2), "b": (-2, 2)}, 2500)
    sides = found.islands().xs("a", level="parameter").sort_values("low")[["low", "high"]]
    reach = 5e-4 * stats.chi2.isf(0.05, 2) ** 0.5
    wanted = np.add.outer([-1, 1], [-reach, reach])
    assert sides.to_numpy(dtype=float) == pytest.approx(wanted, abs=0.6 * reach)


def test_a_bent_ridge_is_followed_and_its_own_coordinate_is_pinned_down():
    def product(params, n, rng):
        return rng.normal(params["a"] * params["b"], 0.03, n)

    found = infer(product, np.array([3.0]), {"a": (0.5, 5), "b": (0.5, 5)}, 2500)
    low, high = found.intervals({"ab": lambda p: p["a"] * p["b"]}).iloc[0, :2]
    assert [low, high] == pytest.approx([3 - Z * 0.03, 3 + Z * 0.03], abs=0.05)
    assert (found.intervals()["low"] < 0.8).all()
    assert (found.intervals()["high"] > 4).all()


def test_an_end_that_the_data_set_is_not_put_at_the_box():
    def uniform(params, n, rng):
        return rng.uniform(0, params["theta"], n)

    data = np.random.default_rng(0).permutation(np.linspace(0.01, 3.98, 200))
    row = infer(uniform, data, {"theta": (0.1, 10)}, 6000).intervals().iloc[0]
    assert 3.6 < row["low"] < 4 < row["high"] < 4.5
    assert "box" not in (row["low_limit"], row["high_limit"])


def test_a_constraint_sets_no_end_of_a_parameter_outside_it():
    def means(params, n, rng):
        return rng.normal([params["mu"], params["a"], params["b"]], 0.1, (n, 3))

    space = Space({"mu": (-1, 1), "a": (0, 1), "b": (0, 1)}, constraints=["a + b < 1"])
    limits = infer(means, np.array([0, 0.58, 0.58]), space, 2000).intervals().iloc[:, -2:]
    assert limits.to_numpy().tolist() == [["", ""], ["", "constraint"], ["", "constraint"]]


def test_runs_that_fail_in_most_of_the_box_are_left_out():
    def fragile(params, n, rng):
        if params["mu"] > 1.5:
            raise RuntimeError("boom")
        return rng.normal(params["mu"], 1, n)

    with pytest.warns(FeatcalWarning, match="runs that failed: RuntimeError: boom"):
        found = infer(fragile, centred_data(40, [1.4])[:, 0], {"mu": (0, 10)}, 2000)
    row = found.intervals().iloc[0]
    assert [row["low"], row["high"]] == pytest.approx([1.4 - Z / 40**0.5, 1.5], abs=0.15)
    assert (row["low_limit"], row["high_limit"]) == ("", "failure")


@pytest.mark.parametrize(
    ("values", "kept"), [(["plain", "shifted"], ["plain"]), ((0, 9, "int"), [])]
)
def test_a_space_of_a_few_values_only(values, kept):
    def shifted(params, n, rng):
        return rng.normal(params["law"] not in ("plain", 0), 1, (n, 3))

    found = infer(shifted, centred_data(10, [0, 0, 0]), {"law": values}, 1200)
    assert found.estimate["law"] == values[0]
    assert found.intervals().at["law", "values"] == kept
    assert found.eligible["law"].tolist() == [values[0]]


@pytest.mark.parametrize(("powers", "count"), [((1, 1, 1), 1), ((1, 2, 1), 2)])
def test_the_scores_hold_every_log_ratio_of_a_curved_family(powers, count):
    network = SimpleNamespace(terms=lambda points: points ** np.array([*powers, 0]))
    rng, best = np.random.default_rng(0), np.array([0.5])
    slopes = Reader.of_scores(network, best, rng.random((50, 1)), rng.random((300, 3))).slopes
    far = (network.terms(np.array([[3.0]])) - network.terms(best[None]))[0, :-1]
    assert len(slopes) == count
    assert slopes.T @ np.linalg.lstsq(slopes.T, far)[0] == pytest.approx(far)


def test_a_nearer_fit_that_points_beyond_its_own_runs_is_not_believed(monkeypatch):
    fit, spoiled = Synthetic.fit, []

    def sure_and_wrong(*arguments):
        fitted = fit(*arguments)
        if arguments[7] is None:  # there was no wider fit
            return fitted
        spoiled.append(fitted)
        emulator = replace(fitted.emulator, error_roots=0 * fitted.emulator.error_roots)
        return replace(fitted, seen=fitted.seen + 2, emulator=emulator, count=100, bias=0.0)

    def model(params, n, rng):
        return rng.normal(params["m"], 1, n)

    monkeypatch.setattr(Synthetic, "fit", sure_and_wrong)
    data = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(25) + 0.5) / 25))
    ends = featcal.infer(model, data, {"m": (-5, 5)}, 2500, **QUIET).intervals().iloc[0, :2]
    assert spoiled
    assert ends.tolist() == pytest.approx([-0.4, 0.4], abs=0.2)


def test_a_critical_value_gives_half_of_alpha_to_the_tail_on_the_datas_side():
    rng, noise = np.random.default_rng(0), stats.gamma(2)
    points = rng.random((4000, 1))
    values = 20 * points + noise.rvs(points.shape, rng)
    fitted = Synthetic.fit(
        Piece.box(1), (0,), points, values, np.array([[12.0]]), Columns(are_scores=True)
    )
    roots = [fitted.critical_square(np.array([place]), 0.05, 0) ** 0.5 for place in (0.35, 0.6)]
    # 1,000 residuals place that quantile to 0.17. The short tail gets the normal one.
    assert roots[0] == pytest.approx((noise.isf(0.025) - 2) / 2**0.5, abs=0.5)
    assert roots[1] == pytest.approx(stats.norm.isf(0.025))
    assert roots[0] > roots[1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_outputs_whose_squares_overflow_in_a_far_part_of_the_box_do_no_harm():
    def growth(params, n, rng):
        return np.exp(params["rate"] * np.arange(1, 9) + rng.normal(0, 0.3, (n, 8)))

    observed = np.exp(np.arange(1, 9) + 0.3 * (-1.0) ** np.arange(8))[None]
    result = featcal.infer(growth, observed, {"rate": (0.1, 60)}, 2000, **QUIET)
    low, high = result.intervals().loc["rate", ["low", "high"]]
    assert 0.8 < low < 1 < high < 1.2  # the exact interval is 0.95 to 1.04
