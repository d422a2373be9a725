"""Runs of unequal length: a list of them stands in for the array."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.observed.wording import counted

# Each run of a list has shape (T,) or (C, T), or is a list of channels that differ in length.
ReadRuns = FloatArray | list[Any]


def packed(series: list[FloatArray], n_channels: int = 1) -> ReadRuns:
    """Runs from their channels laid end to end: an array if all are equally long."""
    starts = range(0, len(series), n_channels)
    runs = (_array_if_equal(series[at : at + n_channels]) for at in starts)
    return _array_if_equal(series if n_channels == 1 else list(runs))


def _array_if_equal(parts: list[Any]) -> ReadRuns:
    if all(isinstance(part, np.ndarray) and part.shape == parts[0].shape for part in parts):
        return np.stack(parts)
    return parts


def channels_of(run: Any) -> list[FloatArray]:
    return run if isinstance(run, list) else list(np.atleast_2d(run))


def each_series(runs: Iterable[Any], change: Callable[[FloatArray], FloatArray]) -> ReadRuns:
    channels = [channels_of(run) for run in runs]
    return packed([change(series) for run in channels for series in run], len(channels[0]))


def without_code(runs: Any, code: float) -> ReadRuns:
    if isinstance(runs, list):
        return [without_code(run, code) for run in runs]
    return np.where(np.isclose(runs, code, rtol=1e-6, atol=0), np.nan, runs)


def describe(runs: ReadRuns) -> str:
    if isinstance(runs, np.ndarray):
        each = f"shape {runs.shape[1:]}" if runs.ndim > 2 else counted(runs[0].size, "value")
    else:
        lengths = [len(series) for run in runs for series in channels_of(run)]
        channels = len(lengths) // len(runs)
        each = f"{min(lengths):,} to {counted(max(lengths), 'value')}"
        each += f" in each of {channels} channels" * (channels > 1)
    return f"{counted(len(runs), 'run')} of {each}"
