"""A controlled two-mode oscillator: a stand-in for the NASA Langley UQ Challenge's simulator.

NASA's simulator is not public. This one shares only its shape: 5 random inputs and 4 constants,
each in [0, 2], 9 design variables and 3 requirements. Each mode is released from rest and obeys

    q'' + 2 zeta omega q' + omega^2 q = reach * force

and the output is the sum of the two deflections. The controller holds its force between samples,
so each step is exact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.jit import kernel
from featcal.simulators.builtin import BuiltIn, number, with_defaults
from featcal.simulators.protocol import Params

# Five seconds, on the frequency grid of NASA's 5001 points once both are padded.
STEP = 0.032
N_STEPS = 157
_LATE = 94  # the requirements on motion apply from 3 s
_REACH = (1.0, 0.6)
_LIMITS = {"sway": 0.12, "ringing": 0.012, "effort": 1.9}
_GAINS = ("stiffness_1", "damping_1", "stiffness_2", "damping_2", "integral")
_POSITIVE = ("leak", "bandwidth", "force_limit", "ramp")

Inputs = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Oscillator(BuiltIn):
    """A controlled two-mode oscillator: a stand-in for the NASA Langley challenge's simulator.

    Called as a simulator, it draws the inputs from their true distribution and runs free: it
    gives the deflection without control, `(n, 157)`. `featcal.calibrate_robust` is not told that
    distribution: it calls `response`.

    Attributes:
        defaults: The true values of the parameters e1 to e4.
        space: Their box.
        inputs: The box of the random inputs a1 to a5.
        design: The controller's baseline design.

    References:
        Bai, Huang and Lam (2021), "Model Calibration via Distributionally Robust Optimization: On
        the NASA Langley Uncertainty Quantification Challenge", <https://arxiv.org/abs/2102.01840>,
        for the challenge, of which this shares only the shape.
    """

    defaults: ClassVar[Mapping[str, float]] = {"e1": 0.6, "e2": 1.2, "e3": 0.7, "e4": 1.0}
    space: ClassVar[Mapping[str, tuple[float, float]]] = dict.fromkeys(defaults, (0.0, 2.0))
    inputs: ClassVar[Mapping[str, tuple[float, float]]] = {f"a{i}": (0.0, 2.0) for i in range(1, 6)}
    design: ClassVar[Mapping[str, float]] = {
        "stiffness_1": 2.0,
        "damping_1": 1.0,
        "stiffness_2": -10.0,
        "damping_2": 0.5,
        "integral": 1.0,
        "leak": 1.0,
        "bandwidth": 40.0,
        "force_limit": 8.0,
        "ramp": 0.5,
    }

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        return self.response(self.draw_inputs(n, rng), values)

    def draw_inputs(self, n: int, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Draw the true inputs: skewed Kumaraswamy margins, made dependent by one normal factor.

        Args:
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            n values of each input, by name.
        """
        loadings = np.array([0.8, 0.7, -0.7, 0.6, -0.6])[:, None]
        first = np.array([1.3, 2.6, 1.5, 2.5, 1.4])[:, None]
        second = np.array([2.4, 1.4, 2.8, 1.5, 2.2])[:, None]
        normal = loadings * rng.normal(size=n) + np.sqrt(1 - loadings**2) * rng.normal(size=(5, n))
        draws = 2 * (1 - ndtr(-normal) ** (1 / second)) ** (1 / first)
        return dict(zip(self.inputs, draws, strict=True))

    def response(self, inputs: Inputs, params: Params) -> FloatArray:
        """The deflection without control.

        Args:
            inputs: n values of each of a1 to a5.
            params: Values by name. Those left out take their `defaults`.

        Returns:
            An array `(n, 157)`.
        """
        return _run_free(*self._plant(inputs, params)).T.copy()

    def controlled_response(self, inputs: Inputs, params: Params, design: Params) -> FloatArray:
        """The deflection and the force under a design.

        Args:
            inputs: n values of each of a1 to a5.
            params: Values by name. Those left out take their `defaults`.
            design: Values by name. Those left out are the baseline's.

        Returns:
            An array `(n, 2, 157)`.
        """
        history, _ = _run_controlled(*self._plant(inputs, params), self._controller(design), True)
        return history.transpose(2, 0, 1).copy()

    def requirements(self, inputs: Inputs, params: Params, design: Params) -> dict[str, FloatArray]:
        """How far each measure is over its limit, as a share of it; zero or more is a failure.

        Args:
            inputs: n values of each of a1 to a5.
            params: Values by name. Those left out take their `defaults`.
            design: Values by name. Those left out are the baseline's.

        Returns:
            n values each of "sway" and "ringing", the largest deflections of the slow and the fast
            mode after 3 s, and of "effort", the root mean square force.
        """
        _, measures = _run_controlled(*self._plant(inputs, params), self._controller(design), False)
        pairs = zip(_LIMITS.items(), measures, strict=True)
        return {name: measure / limit - 1 for (name, limit), measure in pairs}

    def modes(self, inputs: Inputs, params: Params) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The two modes of each run.

        Args:
            inputs: n values of each of a1 to a5.
            params: Values by name. Those left out take their `defaults`.

        Returns:
            Their angular frequencies, damping ratios and first deflections, each `(2, n)`.
        """
        params = with_defaults(self.defaults, params)
        e1, e2, e3, e4 = (number(params, name, minimum=0, maximum=2) for name in self.defaults)
        if set(inputs) != set(self.inputs):
            raise InputError(f"The oscillator's inputs are a1 to a5, not {', '.join(inputs)}.")
        a = np.array([inputs[name] for name in self.inputs], dtype=np.float64).reshape(5, -1)
        if not ((a >= 0) & (a <= 2)).all():
            raise InputError("The oscillator's inputs must lie between 0 and 2.")
        hertz = np.array([0.6 + 0.25 * e1 + 0.15 * a[0], 2.2 + 0.6 * e2 + 0.55 * a[1]])
        damping = np.array([0.06 + 0.005 * a[2], 0.045 + 0.0005 * a[2] + 0.0001 * e4])
        start = np.array([0.7 + 0.25 * a[3], 0.3 + 0.15 * e3 + 0.04 * a[4]])
        return 2 * np.pi * hertz, damping, start

    def _plant(self, inputs: Inputs, params: Params) -> tuple[FloatArray, FloatArray]:
        """One step's matrix from (deflection, velocity, force) to the next state, and the start."""
        omega, damping, start = self.modes(inputs, params)
        rate, damped = damping * omega, omega * np.sqrt(1 - damping**2)
        decay = np.exp(-rate * STEP)
        cos, sin = decay * np.cos(damped * STEP), decay * np.sin(damped * STEP) / damped
        reach = np.array(_REACH)[:, None]
        to_deflection = [cos + rate * sin, sin, reach * (1 - cos - rate * sin) / omega**2]
        to_velocity = [-(omega**2) * sin, cos - rate * sin, reach * sin]
        return np.array([to_deflection, to_velocity]), start

    def _controller(self, design: Params) -> tuple[float, ...]:
        design = with_defaults(self.design, design)
        gains = [number(design, name) for name in _GAINS]
        leak, bandwidth, limit, ramp = (number(design, name, above=0) for name in _POSITIVE)
        return (*gains, math.exp(-leak * STEP), 1 - math.exp(-bandwidth * STEP), limit, ramp)


# Runs are the innermost loop of both kernels, so that several advance in each instruction.
@kernel
def _run_free(step: FloatArray, start: FloatArray) -> FloatArray:
    n = start.shape[1]
    deflection = np.zeros((N_STEPS, n))
    for mode in range(2):
        q, v = start[mode].copy(), np.zeros(n)
        for t in range(N_STEPS):
            for j in range(n):
                deflection[t, j] += q[j]
                q[j], v[j] = (
                    step[0, 0, mode, j] * q[j] + step[0, 1, mode, j] * v[j],
                    step[1, 0, mode, j] * q[j] + step[1, 1, mode, j] * v[j],
                )
    return deflection


@kernel
def _run_controlled(
    step: FloatArray, start: FloatArray, controller: tuple[float, ...], record: bool
) -> tuple[FloatArray, FloatArray]:
    """State feedback and a leaky integral, ramped in, through a saturating, lagging actuator."""
    k1, c1, k2, c2, integral_gain, memory, follow, limit, ramp = controller
    n = start.shape[1]
    q, v = start.copy(), np.zeros((2, n))
    integral, force = np.zeros(n), np.zeros(n)
    history, measures = np.zeros((2, N_STEPS if record else 0, n)), np.zeros((3, n))
    for t in range(N_STEPS):
        share = min(1.0, (t + 1) * STEP / ramp)
        for j in range(n):
            integral[j] = memory * integral[j] + STEP * (q[0, j] + q[1, j])
            feedback = k1 * q[0, j] + c1 * v[0, j] + k2 * q[1, j] + c2 * v[1, j]
            command = -share * (feedback + integral_gain * integral[j])
            force[j] += follow * (min(max(command, -limit), limit) - force[j])
        for j in range(n):
            measures[2, j] += force[j] * force[j]
        if record:
            for j in range(n):
                history[0, t, j], history[1, t, j] = q[0, j] + q[1, j], force[j]
        for mode in range(2):
            if t >= _LATE:
                for j in range(n):
                    measures[mode, j] = max(measures[mode, j], abs(q[mode, j]))
            for j in range(n):
                now, speed, push = q[mode, j], v[mode, j], force[j]
                q[mode, j] = (
                    step[0, 0, mode, j] * now
                    + step[0, 1, mode, j] * speed
                    + step[0, 2, mode, j] * push
                )
                v[mode, j] = (
                    step[1, 0, mode, j] * now
                    + step[1, 1, mode, j] * speed
                    + step[1, 2, mode, j] * push
                )
    for j in range(n):
        measures[2, j] = math.sqrt(measures[2, j] / N_STEPS)
    return history, measures
