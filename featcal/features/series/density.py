"""A trained one-step density q(x_t | past, theta) as plain arrays, with its score in theta.

q gives each atom a probability, and the rest to a mixture of Student t densities:

    q(x) = sum_k w_k t((x - m_k) / s_k) / s_k,    s_k = exp(r_k) + least.

The network's outputs are m, r, and then the logits of the w and of the atoms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel
from featcal.features.scaling import Float32Array
from featcal.features.series.steps import CONTINUOUS, MISSING, Steps

COMPONENTS = 3
FREEDOM = 31  # nearly normal, yet one wild value's score is bounded; and the power is 16
FURTHEST, LARGEST_LOG = 40.0, 12.0  # of a standard residual, and of any r or logit
LOG_CONSTANT = math.lgamma(16) - math.lgamma(FREEDOM / 2) - math.log(FREEDOM * math.pi) / 2

_CELLS_AT_ONCE = 1024  # the layers stay in the processor's cache
_F = np.float32


class Evaluation(NamedTuple):
    """Sums over a run's steps: of log q, of its gradient, and of that gradient's outer square."""

    log_likelihood: float
    score: FloatArray
    information: FloatArray


@dataclass(frozen=True)
class Density:
    """SiLU layers and a linear one. The first and the last read the past, and then theta."""

    weights: tuple[Float32Array, ...]
    biases: tuple[Float32Array, ...]

    @classmethod
    def from_layers(cls, weights: list[FloatArray], biases: list[FloatArray]) -> "Density":
        """`weights` have a row for each input."""
        layers = [each.T for each in weights], biases
        return cls(*(tuple(np.ascontiguousarray(each, _F) for each in own) for own in layers))

    def of(self, steps: Steps) -> "RunDensity":
        return RunDensity(self, steps)


class RunDensity:
    """One run's log likelihood as a function of theta. What its past adds is worked out once."""

    def __init__(self, density: Density, steps: Steps) -> None:
        (first, *self._middle, last), self._biases = density.weights, density.biases
        self._width = len(first)
        self._last = np.ascontiguousarray(last[:, : self._width])
        both = np.vstack([first, last[:, self._width :]])
        of_past, self._of_theta = np.hsplit(both, [len(steps.past)])
        self._blocks = []
        for start in range(0, len(steps.values), _CELLS_AT_ONCE):
            past, *own = (each[..., start : start + _CELLS_AT_ONCE] for each in steps)
            self._blocks.append((of_past @ past, *own))

    def __call__(self, theta: FloatArray) -> Evaluation:
        total, score, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        shifts = self._of_theta @ theta.astype(_F)
        shifts += np.concatenate([self._biases[0], self._biases[-1]])
        for sums, *steps in self._blocks:
            densities, scores = self._of_block(sums, shifts, steps)
            total += float(np.log(densities).sum(dtype=float))
            exact = scores.astype(float)  # or rounding could make a flat direction's sum negative
            score += exact.sum(axis=1)
            information += exact @ exact.T
        return Evaluation(total, score, information)

    def _of_block(
        self, sums: Float32Array, shifts: Float32Array, steps: list[np.ndarray]
    ) -> tuple[Float32Array, Float32Array]:
        width = self._width
        hidden, slope = _silu(sums[:width], shifts[:width])
        slopes = [slope]
        for weight, bias in zip(self._middle, self._biases[1:], strict=False):
            hidden, slope = _silu(weight @ hidden, bias)
            slopes.append(slope)
        outputs = self._last @ hidden
        outputs += sums[width:]
        densities, of_outputs = _mixture(outputs, shifts[width:], *steps)
        back = of_outputs
        for weight, slope in zip([self._last, *self._middle[::-1]], slopes[::-1], strict=True):
            back = weight.T @ back
            back *= slope
        return densities, self._of_theta[:width].T @ back + self._of_theta[width:].T @ of_outputs


@kernel(inline="always", fastmath=True)
def _exp(x: np.float32) -> np.float32:
    """To five digits below 4 in size, and three beyond. Unlike `bounded_exp`, it is float32."""
    y = min(max(x, _F(-LARGEST_LOG)), _F(LARGEST_LOG)) * _F(1 / 32)
    value = _F(1) + y * (_F(1) + y * (_F(1 / 2) + y * (_F(1 / 6) + y * _F(1 / 24))))
    for _ in range(5):
        value *= value
    return value


@kernel(fastmath=True, error_model="numpy")
def _silu(sums: Float32Array, bias: Float32Array) -> tuple[Float32Array, Float32Array]:
    """Its values, and its slopes."""
    values, slopes = np.empty_like(sums), np.empty_like(sums)
    for unit in range(len(sums)):
        row, value, slope, shift = sums[unit], values[unit], slopes[unit], bias[unit]
        for cell in range(len(row)):
            x = row[cell] + shift
            gate = _F(1) / (_F(1) + _exp(-x))
            value[cell] = x * gate
            slope[cell] = gate + x * gate * (_F(1) - gate)
    return values, slopes


@kernel(fastmath=True, error_model="numpy")
def _mixture(
    outputs: Float32Array,
    shifts: Float32Array,
    values: Float32Array,
    least: Float32Array,
    atoms: np.ndarray,
) -> tuple[Float32Array, Float32Array]:
    """Each cell's q, less the constant of t; and the gradient of its log in the `outputs`."""
    count, logits = len(values), 2 * COMPONENTS
    gradient = np.empty_like(outputs)
    parts = np.empty((len(outputs) - logits, count), _F)
    found, total = np.full(count, _F(1e-37)), np.zeros(count, _F)
    for k in range(len(parts)):
        row, weight, part = outputs[logits + k], gradient[logits + k], parts[k]
        shift = shifts[logits + k]
        for cell in range(count):
            weight[cell] = _exp(row[cell] + shift)
            total[cell] += weight[cell]
        if k >= COMPONENTS:
            for cell in range(count):
                part[cell] = weight[cell] * _F(atoms[cell] == k - COMPONENTS)
        else:
            means, logs = outputs[k], outputs[COMPONENTS + k]
            of_mean, of_log = gradient[k], gradient[COMPONENTS + k]
            mean_shift, log_shift = shifts[k], shifts[COMPONENTS + k]
            for cell in range(count):
                free = _exp(logs[cell] + log_shift)
                inverse = _F(1) / (free + least[cell])
                z = (values[cell] - means[cell] - mean_shift) * inverse
                z = min(max(z, _F(-FURTHEST)), _F(FURTHEST))
                power = _F(1) / (_F(1) + z * z * _F(1 / FREEDOM))
                pull = z * power * _F(1 + 1 / FREEDOM)
                of_mean[cell], of_log[cell] = pull * inverse, (pull * z - _F(1)) * free * inverse
                for _ in range(4):
                    power *= power
                part[cell] = power * weight[cell] * inverse * _F(atoms[cell] == CONTINUOUS)
        for cell in range(count):
            found[cell] += part[cell]
    for k in range(len(parts)):
        weight, part = gradient[logits + k], parts[k]
        for cell in range(count):
            part[cell] /= found[cell]
            weight[cell] = part[cell] - weight[cell] / total[cell] * _F(atoms[cell] != MISSING)
    for k in range(COMPONENTS):
        part = parts[k]
        for row in (gradient[k], gradient[COMPONENTS + k]):
            for cell in range(count):
                row[cell] *= part[cell] * _F(part[cell] > 1e-12)
    for cell in range(count):
        found[cell] = _F(1) if atoms[cell] == MISSING else max(found[cell] / total[cell], 1e-37)
    return found, gradient
