"""Checking the feature samples that users and extractors hand in."""

from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError


def as_sample(values: Any, side: str, n_features: int | None = None) -> FloatArray:
    """A finite float64 array with a row for each run and a column for each feature."""
    sample = _as_floats(values, side)
    if sample.ndim not in (1, 2):
        raise InputError(
            f"The {side} features must have shape (runs,) or (runs, features), not {sample.shape}."
        )
    if sample.size == 0:
        raise InputError(f"The {side} features are empty: their shape is {sample.shape}.")
    sample = sample.reshape(len(sample), -1)
    if n_features is not None and sample.shape[1] != n_features:
        raise InputError(
            f"The observed runs have {n_features} features and the {side} runs have "
            f"{sample.shape[1]}. Give a row for each run and a column for each feature."
        )
    finite = np.isfinite(sample)
    if not finite.all():
        run, feature = np.argwhere(~finite)[0]
        raise InputError(
            f"The {side} features hold {np.count_nonzero(~finite):,} NaN or infinite value(s). "
            f"The first is {sample[run, feature]} in run {run}, feature {feature} (counted from 0)."
        )
    return sample


def _as_floats(values: Any, side: str) -> FloatArray:
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if np.ma.is_masked(values):
        raise InputError(f"The {side} features hold masked values. Remove or fill those runs.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {side} features are not a table of real numbers: {error}") from error


def match_columns(observed: Any, simulated: Any) -> Any:
    """`simulated` with its columns in the order of `observed`, if both are data frames."""
    if not (hasattr(observed, "columns") and hasattr(simulated, "columns")):
        return simulated
    wanted, found = list(observed.columns), list(simulated.columns)
    if wanted == found or list(range(len(found))) in (wanted, found):
        return simulated
    if set(wanted) != set(found) or not len(set(wanted)) == len(wanted) == len(found):
        raise InputError(
            f"The observed columns {wanted} and the simulated columns {found} do not match. "
            "Rename them, or pass arrays to compare by position."
        )
    return simulated[wanted]


def feature_rows(sample: FloatArray) -> FloatArray:
    """A copy with a contiguous row for each feature."""
    rows = np.empty(sample.shape[::-1])
    block = max(64, 2**15 // sample.shape[1])  # runs transposed at once, to stay in cache
    for start in range(0, len(sample), block):
        rows[:, start : start + block] = sample[start : start + block].T
    return rows


def sorted_rows(sample: FloatArray) -> FloatArray:
    rows = feature_rows(sample)
    rows.sort()
    return rows
