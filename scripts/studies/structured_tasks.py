"""Tasks whose run has a structure: a series, channels, a field, a set of rows or a graph."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import pandas as pd
from infer_tasks import BUDGET, DataSet, Params, Rng, Task
from scipy import special
from series_tasks import SERIES

from featcal import Space
from featcal.core.checks import FloatArray


@numba.njit(cache=True)
def _propagate(runs: FloatArray, own: float, cross: float) -> FloatArray:
    for run in runs:
        for t in range(1, run.shape[1]):
            for channel in range(len(run)):  # in a ring: the first one's neighbour is the last
                run[channel, t] += own * run[channel, t - 1] + cross * run[channel - 1, t - 1]
    return runs


def channels(params: Params, n: int, rng: Rng) -> FloatArray:
    noise = params["sd"] * rng.standard_normal((n, 20, 100))
    return _propagate(noise, float(params["own"]), float(params["cross"]))


def _channels_likelihood(values: FloatArray, data: FloatArray) -> float:
    own, cross, sd = values
    errors, past = data.copy(), data[..., :-1]
    errors[..., 1:] -= own * past + cross * np.roll(past, 1, axis=1)
    return -(errors**2).sum() / (2 * sd**2) - data.size * np.log(sd)


_CYCLES = np.fft.fftfreq(32, 1 / 32)
_WAVENUMBERS = np.hypot(_CYCLES[:, None], _CYCLES)
_IS_WAVE = _WAVENUMBERS > 0  # the mean would have infinite power, and is 0


def _power(amplitude: float, index: float) -> FloatArray:
    return amplitude * (_WAVENUMBERS[_IS_WAVE] / 8) ** -index


def field(params: Params, n: int, rng: Rng) -> FloatArray:
    gain = np.zeros((32, 32))
    gain[_IS_WAVE] = np.sqrt(_power(params["A"], params["n"]))
    return np.fft.irfft2(np.fft.rfft2(rng.standard_normal((n, 32, 32))) * gain[:, :17])


def _field_likelihood(values: FloatArray, data: FloatArray) -> float:
    """Whittle's, which is exact for a periodic field."""
    periodogram, power = np.abs(np.fft.fft2(data, norm="ortho")[:, _IS_WAVE]) ** 2, _power(*values)
    return -(periodogram / power + np.log(power)).sum() / 2


def race(params: Params, n: int, rng: Rng) -> FloatArray:
    drifts, bound = np.array([params["drift_0"], params["drift_1"]]), params["bound"]
    times = rng.wald(bound / drifts, bound**2, (n, 200, 2))
    return np.stack([params["t0"] + times.min(axis=-1), times.argmin(axis=-1)], axis=-1)


def _race_likelihood(values: FloatArray, data: FloatArray) -> float:
    """The winner's density, times the chance that the loser is still under way."""
    drifts, (bound, t0) = values[:2], values[2:]
    times, choices = data[..., 0] - t0, data[..., 1].astype(int)
    if times.min() <= 0:
        return -np.inf
    winner, loser, root = drifts[choices], drifts[1 - choices], np.sqrt(times)
    density = np.log(bound / root**3) - (bound - winner * times) ** 2 / (2 * times)
    below = special.log_ndtr((bound - loser * times) / root)
    returned = 2 * bound * loser + special.log_ndtr(-(bound + loser * times) / root)
    return (density + below + np.log1p(-np.exp(returned - below))).sum()


_LABELS = np.repeat([0, 1], 20)
_IS_INSIDE = _LABELS[:, None] == _LABELS
_IS_PAIR = np.triu(np.ones((40, 40), dtype=bool), 1)


def _sorted_blocks(params: Params, n: int, rng: Rng) -> FloatArray:
    chances = np.where(_IS_INSIDE, params["inside"], params["across"]) * _IS_PAIR
    edges = rng.random((n, 40, 40)) < chances
    return (edges | edges.transpose(0, 2, 1)).astype(float)


def _shuffled(graphs: FloatArray, rng: Rng) -> FloatArray:
    order = rng.random((len(graphs), 40)).argsort(axis=1)
    return graphs[np.arange(len(graphs))[:, None, None], order[:, :, None], order[:, None, :]]


def blocks(params: Params, n: int, rng: Rng) -> FloatArray:
    return _shuffled(_sorted_blocks(params, n, rng), rng)


def _blocks_likelihood(values: FloatArray, data: FloatArray) -> float:
    """Given the labels: the nodes must be in the order of their blocks."""
    chances, edges = np.where(_IS_INSIDE, *values)[_IS_PAIR], data[:, _IS_PAIR]
    return (edges * np.log(chances) + (1 - edges) * np.log1p(-chances)).sum()


class _Blocks(Task):
    def data_set(self, repeat: int, rng: Rng) -> DataSet:
        truth = self.truth(repeat)
        graphs = _sorted_blocks(truth, self.count, rng)
        return DataSet(truth, _shuffled(graphs, rng), graphs)


_AXES = pd.Index(["x", "y"])


def clusters(params: Params, n: int, rng: Rng) -> list[pd.DataFrame]:
    """A Thomas process. The rows are shuffled, or their order would give the families away."""
    runs = []
    for count in rng.poisson(params["parents"], n):
        centres = rng.random((count, 2)).repeat(rng.poisson(params["children"], count), axis=0)
        points = rng.normal(rng.permutation(centres), params["spread"]) % 1
        runs.append(pd.DataFrame(points, columns=_AXES))
    return runs


RADII = np.geomspace(0.005, 0.3, 10)


@numba.njit(cache=True)
def _close_pairs(points: FloatArray) -> FloatArray:
    """How many ordered pairs lie within each radius, on the torus."""
    counts = np.zeros(len(RADII) + 1)
    for i in range(len(points)):
        for j in range(i):
            x, y = abs(points[i, 0] - points[j, 0]), abs(points[i, 1] - points[j, 1])
            counts[np.searchsorted(RADII, np.sqrt(min(x, 1 - x) ** 2 + min(y, 1 - y) ** 2))] += 2
    return counts.cumsum()[:-1]


def ripley_features(runs: Sequence[pd.DataFrame]) -> FloatArray:
    """The logs of the count and of Ripley's K. Each count gains 1, so that none is the log of 0."""
    counts = np.array([[len(points)] for points in runs])
    pairs = np.array([_close_pairs(points.to_numpy()) for points in runs])
    return np.log(np.hstack([counts + 1, (pairs + 1) / (counts * (counts - 1) + 1)]))


def small_cnn() -> dict[str, Any]:
    """As a user might write one for `field`."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    first = nn.Unflatten(1, (1, 32)), nn.Conv2d(1, 8, 3), nn.ReLU(), nn.AvgPool2d(2)
    second = nn.Conv2d(8, 16, 3), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten()
    return {"embedding": nn.Sequential(*first, *second)}


class _WithGaps(Task):
    def data_set(self, repeat: int, rng: Rng) -> DataSet:
        """The exact intervals are those of the complete data, so no method can quite reach them."""
        truth, _, complete = super().data_set(repeat, rng)
        return DataSet(
            truth, np.where(rng.random(complete.shape) < 0.1, np.nan, complete), complete
        )


STRUCTURED = {
    **SERIES,
    "channels": Task(
        channels, Space({"own": (0, 0.6), "cross": (-0.35, 0.35), "sd": (0.3, 3, "log")}), BUDGET,
        _channels_likelihood, truths=((0.4, 0.2, 1),), target=1.35,
    ),
    "field": Task(
        field, Space({"A": (0.2, 5, "log"), "n": (0.5, 4)}), BUDGET, _field_likelihood,
        truths=((1, 2.5),), target=1.3,
    ),
    "race": Task(
        race,
        Space({"drift_0": (0.5, 5), "drift_1": (0.5, 5), "bound": (0.5, 3), "t0": (0.05, 0.5)}),
        BUDGET, _race_likelihood, truths=((2.5, 1.5, 1.2, 0.3),), target=1.4,
    ),
    "blocks": _Blocks(
        blocks, Space({"inside": (0.05, 0.8), "across": (0.02, 0.8)}), BUDGET, _blocks_likelihood,
        truths=((0.5, 0.1),), target=1.4,
    ),
    "clusters": Task(
        clusters, Space({"parents": (8, 40), "children": (3, 15), "spread": (0.005, 0.1, "log")}),
        BUDGET, truths=((20, 7, 0.02),), target=1, features=ripley_features,
    ),
}  # fmt: skip
STRUCTURED["channels_missing"] = _WithGaps(**vars(STRUCTURED["channels"]))
STRUCTURED["field_cnn"] = replace(STRUCTURED["field"], options=small_cnn)
