"""A trained network as plain arrays, evaluated without torch.

Each run goes through matrix products of its own, so its features are the same to the last bit in
any batch, thread or process. There is no dropout and there are no batch statistics to leave on.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel
from featcal.features.scaling import Float32Array

LEAK = 0.2
POOLS = 3


@dataclass(frozen=True)
class Layer:
    """`weight` is (width x inputs, outputs). A dense layer has width and stride one."""

    weight: Float32Array
    bias: Float32Array
    width: int = 1
    stride: int = 1
    slope: float = LEAK


@dataclass(frozen=True)
class Network:
    """Convolutions, all pooled over time (or the last one flattened), then dense layers."""

    convolutions: tuple[Layer, ...]
    pooled: bool
    dense: tuple[Layer, ...]
    head: Layer | None

    def __call__(self, planes: Float32Array) -> FloatArray:
        """(n, T, planes) to the last hidden layer, followed by the head's outputs."""
        signal, pools = planes, []
        for layer in self.convolutions:
            signal = _activate(_windows(signal, layer.width, layer.stride) @ layer.weight, layer)
            if self.pooled:
                pools.append(pooling_weights(signal.shape[1]) @ signal)
        flat = np.concatenate(pools, axis=2) if self.pooled else signal
        hidden = flat.reshape(len(planes), 1, -1).astype(np.float64)
        for layer in self.dense:
            hidden = _activate(hidden @ layer.weight.astype(np.float64), layer)
        if self.head is None:
            return hidden[:, 0]
        outputs = _activate(hidden @ self.head.weight.astype(np.float64), self.head)
        return np.concatenate([hidden, outputs], axis=2)[:, 0]


def same_padding(length: int, width: int, stride: int) -> tuple[int, int]:
    """Zeros before and after a series, so that a convolution gives ceil(length / stride) values."""
    total = max((-(-length // stride) - 1) * stride + width - length, 0)
    return total // 2, total - total // 2


@lru_cache(maxsize=64)
def pooling_weights(length: int) -> Float32Array:
    """(POOLS, length): the mean over time, the trend, and the opening against the mean."""
    time = (np.arange(length) + 0.5) / length
    opening = np.exp(-50 * time)
    rows = [
        np.full(length, 1 / length),
        (time - 0.5) / length,
        opening / opening.sum() - 1 / length,
    ]
    return np.array(rows, dtype=np.float32)


def _windows(signal: Float32Array, width: int, stride: int) -> Float32Array:
    """(n, T, C) to (n, ceil(T / stride), width x C)."""
    count, length, channels = signal.shape
    before, after = same_padding(length, width, stride)
    padded = np.empty((count, before + length + after, channels), dtype=np.float32)
    padded[:, :before] = padded[:, before + length :] = 0
    padded[:, before : before + length] = signal
    if width == stride:
        return padded.reshape(count, -1, width * channels)
    every = np.lib.stride_tricks.sliding_window_view(padded.reshape(count, -1), width * channels, 1)
    return np.ascontiguousarray(every[:, :: stride * channels])


def _activate(signal: np.ndarray, layer: Layer) -> np.ndarray:
    bias = np.tile(layer.bias, signal.shape[1])
    _add_and_leak(signal.reshape(len(signal), -1), bias, np.float32(layer.slope))
    return signal


@kernel
def _add_and_leak(rows: np.ndarray, bias: Float32Array, slope: np.float32) -> None:
    for index in range(len(rows)):
        row = rows[index]
        for place in range(len(row)):
            value = row[place] + bias[place]
            row[place] = value if value > 0 else value * slope
