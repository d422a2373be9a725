"""The one-step density of a series: its inputs, its score, and the estimates that it gives."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special, stats

import featcal
from featcal import InputError
from featcal.core.runs.missing import filled
from featcal.features import resolve_extractor
from featcal.features.baseline import ridge_baseline
from featcal.features.neural.one_step import OneStep
from featcal.features.series.density import COMPONENTS, FREEDOM, LOG_CONSTANT, Density
from featcal.features.series.quadratic import Quadratic
from featcal.features.series.steps import CONTINUOUS, MISSING, StepScaling
from featcal.features.settings import make_settings
from tests.inference.models import QUIET

KINDS = {
    "noise": lambda rng, shape: rng.standard_t(4, shape),
    "walk": lambda rng, shape: 100 + rng.standard_normal(shape).cumsum(axis=-1),
    "far apart": lambda rng, shape: rng.normal(rng.uniform(-1e3, 1e3), 0.1, shape),
    "counts": lambda rng, shape: 1.0 * rng.poisson(1, shape),
    "ticks": lambda rng, shape: 50 + 0.01 * rng.integers(-1, 2, shape).cumsum(axis=-1),
    "constant": lambda rng, shape: np.full(shape, 3.0),
}
SEEDS, CHANNELS = st.integers(0, 2**32), st.sampled_from([1, 2, 7])
QUICK = settings(max_examples=25, derandomize=True, deadline=None)


def runs_of(kind, channels, rng):
    return [KINDS[kind](rng, (channels, 60)) for _ in range(20)]


@QUICK
@given(st.sampled_from([*KINDS]), CHANNELS, SEEDS)
def test_what_is_read_of_a_steps_past_holds_no_later_value(kind, channels, seed):
    run, other, *rest = runs_of(kind, channels, rng := np.random.default_rng(seed))
    scaling, step, channel = StepScaling.fit(rest, ()), rng.integers(60), rng.integers(channels)
    order = np.arange(60) * channels + np.arange(channels)[:, None]
    changed = np.where(order >= order[channel, step], other + 1, run)
    is_known = (order <= order[channel, step]).ravel()
    first, second = scaling(run), scaling(changed)
    assert np.isfinite(second.past).all()
    assert np.array_equal(first.past[:, is_known], second.past[:, is_known])


@QUICK
@given(st.sampled_from([*KINDS][:-1]), CHANNELS, SEEDS)
def test_steps_do_not_depend_on_the_unit_or_the_origin(kind, channels, seed):
    runs = runs_of(kind, channels, np.random.default_rng(seed))
    moved = [2.0**-20 * (run - 64) for run in runs]
    for own, other in zip(*(StepScaling.fit(x, ())(x[0]) for x in (runs, moved)), strict=True):
        assert own == pytest.approx(other, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(("kind", "view"), [("counts", lambda x: x[1:]), ("ticks", np.diff)])
def test_frequent_counts_and_moves_are_atoms(kind, view):
    runs = runs_of(kind, 1, np.random.default_rng(0))
    scaling = StepScaling.fit(runs, ())
    assert scaling.tick == pytest.approx({"counts": 1, "ticks": 0.01}[kind])
    frequent = np.abs(view(runs[0][0])) < 2.5
    assert (scaling(runs[0]).atoms[1:][frequent] >= 0).all()
    assert StepScaling.fit(runs_of("noise", 1, np.random.default_rng(0)), ()).n_atoms == 0


def test_a_filled_cell_is_no_step_and_shows_nothing_of_the_value_after_it():
    runs, is_missing = runs_of("walk", 1, np.random.default_rng(0)), np.arange(60) % 7 == 0
    scaling = StepScaling.fit(runs, [(0, step) for step in np.flatnonzero(is_missing)])
    first, second = (
        scaling(filled(runs[0] + shift * (np.arange(60) == 8), is_missing[None]))
        for shift in (0, 5)
    )
    assert np.array_equal(first.atoms == MISSING, is_missing)
    assert np.array_equal(first.past[:, :9], second.past[:, :9])
    assert (scaling(runs[0]).atoms == CONTINUOUS).all()  # another observed run may have them all


def test_the_density_is_a_mixture_with_atoms_and_its_score_is_torchs_gradient():
    rng, theta = np.random.default_rng(0), np.array([0.3, -1.0])
    runs = [np.maximum(rng.standard_normal((2, 700)), 0) for _ in range(3)]
    steps = (scaling := StepScaling.fit(runs, ()))(runs[0])
    with torch.random.fork_rng():
        torch.manual_seed(0)
        module = OneStep(
            make_settings("series", (2, 700), {}), len(steps.past) + 2, scaling.n_atoms
        )
    thetas = torch.tensor(np.tile(theta, (1400, 1)), dtype=torch.float32, requires_grad=True)
    inputs = torch.cat([torch.from_numpy(steps.past.T), thetas], dim=1)
    loss = module.loss((inputs, *map(torch.from_numpy, steps[1:])))
    scores = -1400 * torch.autograd.grad(loss, thetas)[0].numpy()

    means, logs, logits = np.hsplit(module.network(inputs).detach().numpy(), [3, 6])
    weights, spreads = special.softmax(logits, axis=1), np.exp(logs) + steps.least[:, None]
    mixed = weights[:, :COMPONENTS] * stats.t.pdf(steps.values[:, None], FREEDOM, means, spreads)
    is_atom = steps.atoms >= 0
    assert np.array_equal(is_atom, runs[0].ravel() == 0)
    exact = np.log(np.where(is_atom, weights[:, COMPONENTS], mixed.sum(axis=1))).sum()

    found = Density.from_layers(*module.network.arrays()).of(steps)(theta)
    assert -1400 * loss.item() == pytest.approx(exact, rel=1e-4)
    assert found.log_likelihood + LOG_CONSTANT * (~is_atom).sum() == pytest.approx(exact, rel=1e-4)
    assert found.score == pytest.approx(scores.sum(axis=0), rel=1e-3, abs=1e-2)
    assert found.information == pytest.approx(scores.T @ scores, rel=1e-3, abs=1e-2)


def test_the_quadratic_is_a_normal_likelihood_once_its_bias_is_taken_out():
    rng, information = np.random.default_rng(0), np.array([[3e4, -8e3], [-8e3, 5e3]])
    points = rng.random((50, 2))
    peaks = (points - 0.5) * 12**0.5
    upper = np.tile(information[np.triu_indices(2)], (50, 1))
    inputs = np.hstack([rng.random((50, 3)), (peaks + np.array([0.4, -0.1])) @ information, upper])
    quadratic = Quadratic((0, 0), [], 0.0, 3).centred(inputs, points)
    found = quadratic.terms(points)[:, :-1] @ quadratic.features(inputs)[0]
    exact = stats.multivariate_normal(peaks[0], np.linalg.inv(information)).logpdf(peaks)
    assert found - found[0] == pytest.approx(exact - exact[0], rel=0.01)


def test_the_baseline_recovers_a_line():
    inputs = np.random.default_rng(0).normal(5, 1, (200, 3))
    exact = np.array([[1, 0], [-2, 0], [0, 3], [7, -1]])
    slopes, predicted = ridge_baseline(inputs, targets := inputs @ exact[:3] + exact[3], 20)
    assert slopes == pytest.approx(exact, abs=1e-3)
    assert predicted == pytest.approx(targets[:20], abs=1e-3)


def moving_average(params, n, rng, length=100):
    return signal.lfilter([1, params["theta"]], [1], rng.standard_normal((n, length)))


@pytest.mark.slow
def test_a_stored_density_is_nearly_efficient_on_a_longer_window(tmp_path):
    space, spec = featcal.Space({"theta": (-0.9, 0.9)}), {"name": "series", "runs": 1500}
    trained = featcal.train(moving_average, space, spec, models_dir=tmp_path, **QUIET)
    stored = resolve_extractor(trained.model_paths[0], shape=(400,))
    runs = moving_average({"theta": 0.7}, 300, np.random.default_rng(0), 400)
    features = stored(runs)
    estimates = (
        features[:, stored.feature_names.index("one-step estimate of theta")] * 1.8 / 12**0.5
    )
    bound = ((1 - 0.7**2) / 400) ** 0.5  # of Cramer and Rao; the lag-1 correlation has 3.2 times it
    assert estimates.mean() == pytest.approx(0.7, abs=2 * bound)
    assert estimates.std() < 1.5 * bound
    assert np.array_equal(stored(runs[7:9]), features[7:9])
    with pytest.raises(InputError, match="2 channels"):
        resolve_extractor(trained.model_paths[0], shape=(2, 400))
