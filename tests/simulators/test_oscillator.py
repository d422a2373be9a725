import numpy as np
import pytest
from scipy import signal, stats

from featcal.core.errors import InputError
from featcal.simulators.oscillator import N_STEPS, STEP, Oscillator

MODEL = Oscillator()
INPUTS = MODEL.draw_inputs(3, np.random.default_rng(0))


def plant_by_scipy(run, force):
    """Both modes' deflections and velocities under a force held between samples."""
    omega, damping, start = (values[:, run] for values in MODEL.modes(INPUTS, {}))
    dynamics = np.block(
        [[np.zeros((2, 2)), np.eye(2)], [-np.diag(omega**2), -np.diag(2 * damping * omega)]]
    )
    system = (dynamics, [[0], [0], [1.0], [0.6]], np.eye(4), np.zeros((4, 1)))
    return signal.lsim(system, force, STEP * np.arange(N_STEPS), [*start, 0, 0], interp=False)[1]


def test_the_free_response_solves_the_equation():
    for run, response in enumerate(MODEL.response(INPUTS, {})):
        states = plant_by_scipy(run, np.zeros(N_STEPS))
        np.testing.assert_allclose(response, states[:, :2].sum(axis=1), atol=1e-10)


def test_the_controlled_response_and_the_requirements_follow_from_its_force():
    margins = MODEL.requirements(INPUTS, {}, {})
    for run, (deflection, force) in enumerate(MODEL.controlled_response(INPUTS, {}, {})):
        states = plant_by_scipy(run, force)
        np.testing.assert_allclose(deflection, states[:, :2].sum(axis=1), atol=1e-10)
        sway, ringing = np.abs(states[STEP * np.arange(N_STEPS) >= 3, :2]).max(axis=0)
        expected = np.array([sway / 0.12, ringing / 0.012, np.sqrt(np.mean(force**2)) / 1.9]) - 1
        assert [g[run] for g in margins.values()] == pytest.approx(expected)


def test_the_force_keeps_its_limit_and_every_design_variable_acts():
    design = dict(MODEL.design) | {"force_limit": 2.0}
    runs = MODEL.controlled_response(INPUTS, {}, design)
    assert 1.9 < np.abs(runs[:, 1]).max() <= 2
    assert len(design) == 9
    for name, value in design.items():
        changed = MODEL.controlled_response(INPUTS, {}, design | {name: 1.1 * value})
        assert np.abs(changed - runs).max() > 1e-4


def test_the_true_inputs_are_skewed_and_dependent():
    draws = np.array(list(MODEL.draw_inputs(5000, np.random.default_rng(1)).values()))
    assert stats.kstest(draws[0] / 2, lambda x: 1 - (1 - x**1.3) ** 2.4).pvalue > 0.01
    assert (np.abs(stats.skew(draws, axis=1)) > 0.15).all()
    assert (np.abs(np.corrcoef(draws)) > 0.25).all()


def test_the_fourth_constant_is_nearly_inert():
    def effect(name):
        return np.abs(MODEL.response(INPUTS, {name: 0}) - MODEL.response(INPUTS, {name: 2})).max()

    assert 0 < effect("e4") < 0.01 * min(map(effect, ("e1", "e2", "e3")))


@pytest.mark.parametrize(
    ("inputs", "params", "design", "message"),
    [
        (INPUTS, {"e5": 1}, {}, "Unknown parameter"),
        (INPUTS, {"e1": 3}, {}, "at most 2"),
        (INPUTS, {}, {"ramp": 0}, "above 0"),
        ({"a1": [1.0]}, {}, {}, "a1 to a5"),
        (INPUTS | {"a2": [1, 1, 5]}, {}, {}, "between 0 and 2"),
    ],
)
def test_bad_values_are_refused(inputs, params, design, message):
    with pytest.raises(InputError, match=message):
        MODEL.requirements(inputs, params, design)
