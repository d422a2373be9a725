import numpy as np
import pytest

from featcal.core.runs import Schema
from featcal.features.choice import choose_inputs, follows_a_curve
from featcal.features.emulator import Basis, fit_emulator
from featcal.features.predictions import Columns, _Ridge, summarise


def whitened(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def test_a_prediction_is_that_of_a_regression_which_left_its_run_out(monkeypatch):
    rng = np.random.default_rng(0)
    terms = whitened(rng.standard_normal((40, 3)))
    wanted = terms @ [1.0, 2, 3] + rng.standard_normal(40)
    monkeypatch.setattr("featcal.features.predictions._PENALTIES", np.zeros(1))
    others = [np.delete(np.arange(40), row) for row in range(40)]
    fits = [np.linalg.lstsq(terms[rows], wanted[rows])[0] for rows in others]
    ridge = _Ridge(lambda rows: rows, terms, wanted[:, None], terms[:1])
    assert ridge.fit(wanted)[0] == pytest.approx(list(map(np.dot, terms, fits)))


@pytest.mark.parametrize(("count", "width"), [(120, 150), (9000, 3)])
def test_training_runs_vary_as_new_ones_do_even_with_more_inputs_than_runs(count, width):
    rng = np.random.default_rng(0)
    targets = np.vstack([whitened(rng.random((count, 1))), whitened(rng.random((4000, 1)))])
    inputs = targets * rng.standard_normal(width) + rng.standard_normal((len(targets), width))
    found = summarise(
        inputs[:count], targets[:count], inputs[-1:], Columns(width), targets[:count, :0]
    )
    own, new = (
        np.abs(summary[:, 0]) - np.abs(target[:, 0])
        for summary, target in (
            (found.simulated, targets[:count]),
            (found(inputs[count:]), targets[count:]),
        )
    )
    assert own.std() == pytest.approx(new.std(), rel=5 / min(count, 4000) ** 0.5)


def test_a_parameter_whose_sign_is_hidden_gets_its_square_and_noise_gets_nothing():
    rng = np.random.default_rng(0)
    targets = whitened(rng.random((1000, 1)))
    inputs, none = targets**2 + 0.1 * rng.standard_normal((1000, 1)), targets[:, :0]
    summaries = summarise(inputs, targets, inputs[:1], Columns(1), none).simulated
    assert np.abs(np.corrcoef(summaries.T, targets[:, 0] ** 2)[-1, :-1]).max() > 0.98
    noise = rng.standard_normal((1000, 5))
    skills = summarise(noise, targets, noise[:1], Columns(5), none).simulated.var(axis=0)
    assert skills.max(initial=0) < 0.03


def test_data_off_the_runs_curve_count_as_extrapolated():
    rng = np.random.default_rng(0)
    targets = whitened(rng.random((300, 1)))
    inputs = targets * np.arange(1, 6) + 1e-3 * rng.standard_normal((300, 5))
    typical, bent = (
        summarise(inputs, targets, observed[None], Columns(5), targets[:, :0]).extrapolation
        for observed in (np.zeros(5), np.array([0, 0, 1.0, 0, 0]))
    )
    assert (typical, bent > 100) == (0, True)


def test_one_odd_run_among_many_does_not_put_the_data_beyond_the_runs():
    rng = np.random.default_rng(0)
    terms = whitened(rng.standard_normal((300, 1)) + 1e-3 * rng.standard_normal((300, 2)))
    observed, is_odd = terms[:30].copy(), np.arange(30)[:, None] < [[[1]], [[20]]]
    one, most = (
        _Ridge(lambda rows: rows, terms, terms[:, :1], observed + odd * [0, 50]) for odd in is_odd
    )
    assert one.excess.max() > 100
    assert (one.remoteness, most.remoteness > 100) == (0, True)


def test_the_emulator_finds_a_bent_mean_a_changing_variance_and_its_own_error():
    rng = np.random.default_rng(0)
    points, grid = rng.uniform(-1, 1, (2000, 1)), np.linspace(-0.9, 0.9, 19)[:, None]
    values = np.sin(3 * points) + 0.2 * np.exp(points) * rng.standard_normal(points.shape)
    emulator, turn, residuals = fit_emulator(Basis.around(points), points, values)
    mean, variance, error = emulator(grid)
    assert np.abs((mean - np.sin(3 * grid) * turn) / np.sqrt(error)).max() < 4.5
    assert np.sqrt(variance) == pytest.approx(0.2 * np.exp(grid) * np.abs(turn), rel=0.25)
    assert residuals.std() == pytest.approx(1, abs=0.05)


def test_a_long_runs_values_are_read_only_if_they_follow_a_curve():
    rng, schema = np.random.default_rng(0), Schema((200,))
    noise = rng.standard_normal((24, 2, 200))
    waves = np.sin(np.arange(200) * rng.uniform(0.1, 1, (24, 1, 1)))
    assert follows_a_curve(noise + waves, schema)
    assert not follows_a_curve(noise + rng.uniform(-9, 9, (24, 1, 1)), schema)
    assert not follows_a_curve(noise.cumsum(axis=2), schema)
    assert choose_inputs(schema, True) == "none+summaries+dynamics"
    assert choose_inputs(schema, False) == "summaries+dynamics"
    assert choose_inputs(Schema((4,)), False) == "none"
