"""The task list's likelihoods and exact intervals, against sources that share no code with them."""

import importlib
import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, optimize, special, stats

import featcal
from tests.conftest import ROOT

DROP = stats.chi2.isf(0.05, 1) / 2


def study(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "scripts" / "studies")
        return importlib.import_module(name)


task_list = study("task_list")
exact_intervals = study("profile_likelihood").exact_intervals
TASKS = task_list.TASKS


def drawn(name, repeat=0):
    """The task, its truth, and the data that its likelihood sees."""
    data = TASKS[name].data_set(repeat, np.random.default_rng(repeat))
    return TASKS[name], data.truth, data.complete


def vector(truth):
    return np.array(list(truth.values()), dtype=float)


def assert_same_likelihood(name, data, other, tolerance=1e-8):
    """Up to a constant: at the truth, and a little way off."""
    task = TASKS[name]
    points = vector(task.truth(0)) * np.array([[1], [0.93]])
    ours, theirs = ([f(p, data) for p in points] for f in (task.log_likelihood, other))
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=tolerance)


def assert_at_the_drop(intervals, profile, top):
    for axis, ends in enumerate(intervals):
        assert [top - profile(axis, end) for end in ends] == pytest.approx([DROP] * 2, abs=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "lotka_volterra", "logistic_5", "wide_normal", "ringing", "volatility", "garch_t",
        "brock_hommes", "switching", "moving_average", "channels", "field", "race", "blocks",
        pytest.param("bernoulli_glm_raw", marks=pytest.mark.reference_data),
    ],
)  # fmt: skip
def test_the_score_has_mean_zero_and_the_informations_variance(name):
    """Bartlett's identities, which tie each simulator to its likelihood."""
    if name not in TASKS:
        pytest.skip("its design is among the reference data")
    task, rng = TASKS[name], np.random.default_rng(1)
    values, count = vector(task.truth(0)), 12 if name == "volatility" else 100
    steps, scores, bends = 1e-4 * np.diag(values), [], []
    for _ in range(count):
        data = task.data_set(0, rng).complete
        up, down = (np.array([task.log_likelihood(values + s, data) for s in side])
                    for side in (steps, -steps))  # fmt: skip
        scores.append((up - down) / 2)
        bends.append(2 * task.log_likelihood(values, data) - up - down)
    standardised = scores / np.sqrt(np.mean(bends, axis=0))
    assert np.abs(standardised.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert np.abs(np.log(standardised.std(axis=0))).max() < 3 / np.sqrt(count)


@pytest.mark.parametrize(
    ("values", "error"),
    [((0.686, 0.108, 0.888, 0.117), 1e-5), ((3.9, 0.012, 3.9, 0.22), 0.05)],
    ids=["the truth", "a stiff corner of the box"],
)
def test_the_populations_agree_with_an_adaptive_solver(values, error):
    a, b, c, d = values
    logs = integrate.solve_ivp(
        lambda _, z: [a - b * np.exp(z[1]), d * np.exp(z[0]) - c], (0, 19), np.log([30, 1]),
        "DOP853", 2.1 * np.arange(10), rtol=1e-10, atol=1e-10,
    ).y  # fmt: skip
    assert np.log(study("precise_tasks").populations(*values)) == pytest.approx(logs, abs=error)


def test_the_grid_filter_agrees_with_quadrature():
    def by_quadrature(values, data):
        mu, m, phi, s, rho = values
        nodes, weights = special.roots_hermitenorm(50)
        h, mass = m + s / np.sqrt(1 - phi**2) * nodes, weights
        for value in data[0]:
            e = (value - mu) * np.exp(-h / 2)
            mass = mass * stats.norm.pdf(e) * np.exp(-h / 2)
            if value != data[0, -1]:
                h = (m + phi * (h - m) + s * rho * e)[..., None] + s * np.sqrt(1 - rho**2) * nodes
                mass = mass[..., None] * weights
        return np.log(mass.sum())

    assert_same_likelihood("volatility", np.array([[0.4, -1.5, 0.9]]), by_quadrature, 1e-5)


def test_the_forward_algorithm_sums_over_every_path():
    def by_paths(values, data):
        p, mu, sd = values
        paths = np.array(list(itertools.product([-1, 1], repeat=8)))
        chances = np.where(np.diff(paths) != 0, p, 1 - p).prod(axis=1)
        return np.log(chances @ stats.norm.pdf(data, mu * paths, sd).prod(axis=1))

    assert_same_likelihood("switching", drawn("switching")[2][:, :8].copy(), by_paths)


def test_the_moving_average_is_a_multivariate_normal():
    def dense(values, data):
        weights = linalg.convolution_matrix(values[2] * np.array([1, *values[:2]]), 32, "valid")
        return stats.multivariate_normal(cov=weights @ weights.T).logpdf(data)

    assert_same_likelihood("moving_average", drawn("moving_average")[2][:, :30], dense)


def test_the_race_agrees_with_scipys_inverse_gaussian():
    def by_scipy(values, data):
        (bound, t0), (times, choices) = values[2:], data[0].T
        winner, loser = (
            stats.invgauss(1 / (bound * values[side.astype(int)]), t0, bound**2)
            for side in (choices, 1 - choices)
        )
        return (winner.logpdf(times) + loser.logsf(times)).sum()

    assert_same_likelihood("race", drawn("race")[2], by_scipy)


def test_ripleys_k_of_scattered_points_is_the_area_of_a_disc():
    module = study("structured_tasks")
    points = pd.DataFrame(np.random.default_rng(0).random((1500, 2)))
    features = np.exp(module.ripley_features([points]))[0]
    assert features[0] == pytest.approx(1501)
    assert features[4:] == pytest.approx(np.pi * module.RADII[3:] ** 2, rel=0.06)
    assert np.isfinite(module.ripley_features([points[:0]])).all()


def test_the_fit_sees_the_blocks_shuffled():
    _, observed, complete = TASKS["blocks"].data_set(0, np.random.default_rng(0))
    assert np.linalg.eigvalsh(observed) == pytest.approx(np.linalg.eigvalsh(complete))
    assert complete[0, :20, 20:].mean() < 0.15 < 0.2 < observed[0, :20, 20:].mean()


@pytest.mark.parametrize("truth", [(731.0, 0.012), (-20.0, 30.0)])
def test_normal_intervals_match_their_closed_form_in_a_wide_box(truth):
    task, truth = TASKS["wide_normal"], dict(zip(("mu", "sd"), truth, strict=True))
    data = task.observe(truth, np.random.default_rng(0))
    half = data.std() * np.sqrt(np.expm1(2 * DROP / 100))
    branches = np.array([special.lambertw(-np.exp(-1 - DROP / 50), k).real for k in (-1, 0)])
    expected = [data.mean() + np.array([-half, half]), data.std() / np.sqrt(-branches)]
    found = exact_intervals(task, data, truth)
    assert found == pytest.approx(np.array(expected), rel=0, abs=1e-3 * half)


@pytest.mark.parametrize(
    ("name", "r", "capacity"),
    [("logistic_5", 1.9, 45.0), ("logistic_1", 0.11, 40.0), ("logistic_3000", 0.11, 20.0)],
)
def test_the_ends_on_a_thin_ridge_lie_where_the_profile_has_dropped(name, r, capacity):
    task, truth = TASKS[name], {"r": r, "K": capacity}
    data = task.observe(truth, np.random.default_rng(0))
    intervals = exact_intervals(task, data, truth)

    def highest(function, axis):
        middle, width = intervals[axis].mean(), np.ptp(intervals[axis])
        return -optimize.minimize_scalar(
            lambda z: -function(middle + width * z), bounds=(-1, 1), options={"xatol": 1e-7}
        ).fun

    def profile(axis, value):
        return highest(lambda v: task.log_likelihood(np.roll([value, v], axis), data), 1 - axis)

    assert_at_the_drop(intervals, profile, highest(lambda value: profile(0, value), 0))


@pytest.mark.parametrize("seed", range(3))
def test_intervals_that_the_box_cuts_match_a_grid(seed):
    task, truth = TASKS["logistic_3000"], {"r": 0.101, "K": 49.0}
    data = task.observe(truth, np.random.default_rng(seed))
    r, capacity = np.meshgrid(np.linspace(0.1, 0.112, 401), np.linspace(10, 50, 301))
    decay = np.exp(-r[..., None] * np.linspace(0, 10, 20))
    curves = capacity[..., None] / (1 + (capacity[..., None] - 1) * decay)
    heights = -len(data) * ((curves - data.mean(axis=0)) ** 2).sum(axis=-1) / (2 * 0.03**2)
    inside = heights >= heights.max() - DROP
    for ends, axis in zip(exact_intervals(task, data, truth), (r, capacity), strict=True):
        expected = [axis[inside].min(), axis[inside].max()]
        assert ends == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def test_no_point_that_the_likelihood_allows_lies_beyond_intervals_at_a_constraint():
    task, truth, data = drawn("garch_constrained", 1)
    low, high = exact_intervals(task, data, truth).T
    points = np.random.default_rng(0).uniform(low - 0.2 * (high - low), 1.2 * high, (20_000, 3))
    points = points[(points[:, 0] > 0.005) & (points[:, 1] > 0) & (points[:, 1:].sum(axis=1) < 1)]
    heights = np.array([task.log_likelihood(point, data) for point in points])
    inside = points[heights > heights.max() - DROP + 0.2]
    assert ((low <= inside) & (inside <= high)).all()
    assert (np.ptp(inside, axis=0) > 0.6 * (high - low)).all()


def test_the_uniforms_interval_covers_95_in_100():
    cases = (drawn("uniform_end", repeat) for repeat in range(2000))
    ends = np.array([exact_intervals(task, data, truth)[0] for task, truth, data in cases])
    assert np.mean((ends[:, 0] <= 4) & (ends[:, 1] >= 4)) == pytest.approx(0.95, abs=0.015)


def test_the_study_counts_errors_apart_and_resumes(tmp_path, monkeypatch, capsys):
    seeds = []

    def infer(observed, seed, **_):
        """Twice the exact interval, after two errors."""
        seeds.append(seed)
        if len(seeds) <= 2:
            raise (featcal.InputError("refused"), KeyError("crashed"))[seed]
        high = observed.max() * (2 * 20 ** (1 / 200) - 1)
        ends = {"low": observed.max(), "high": high, "low_limit": "", "high_limit": ""}
        table = pd.DataFrame(ends, index=["theta"])
        return SimpleNamespace(
            intervals=lambda: table, ranges=lambda: table, fits=True, fit_p_value=0.5,
            guarantee="exact", summary=str, settings=SimpleNamespace(simulator_runs=9),
            test=lambda *_, **__: pd.DataFrame({"eligible": [True]}),
        )  # fmt: skip

    def printed(*flags):
        arguments = ["--tasks", "uniform_end", "--output", str(tmp_path), *flags]
        monkeypatch.setattr("sys.argv", ["task_list.py", *arguments])
        task_list.main()
        return capsys.readouterr().out

    monkeypatch.setitem(vars(featcal), "infer", infer)
    first = printed("--repeats", "3")
    assert "| 1 | 2.00 ± 0.00 | 3 | **no** |" in first
    assert "| 0 of 1 | 1 | 1 |" in first
    with (tmp_path / "uniform_end.jsonl").open("a") as file:
        file.write('{"repeat": 3, "tru')
    assert printed("--stored") == first
    printed("--repeats", "4")
    assert "| 4 | 2.00 ± 0.00 | 3 | yes |" in printed("--repeats", "4", "--retry")
    assert seeds == [0, 1, 2, 3, 0, 1]
