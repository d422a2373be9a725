"""Cells of the observed runs that hold no value."""

import re
from collections.abc import Sequence

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs.uneven import Runs, UnevenRuns

GAPS = "(missing cells)"  # the condition that holds a run's own gaps, `as_text`
INFER_TAKES_THEM = "Only `infer` takes missing values."

# -99, 9999.9, 888 and so on; the ends of 16 bits; and the fill values of scientific formats.
_CODE = re.compile(r"-?(([6-9])\2+(\.\2+)?|99+[78]|3276[78]|65535|[\d.]+e\+[23]\d)")
# From a value to the nearest other, in ranges of the others: for such a code, and for any value.
_FAR_FOR_A_CODE, _FAR = 3, 30
_MOST_COLUMNS = 100


class MissingValueError(InputError):
    """A cell of a file holds no value."""


def common_holes(runs: Runs) -> tuple[int, ...]:
    """The cells that every run lacks, as places in a flattened run."""
    if isinstance(runs, UnevenRuns):
        return ()
    return tuple(np.flatnonzero(np.isnan(runs).all(axis=0)).tolist())


def as_text(is_missing: np.ndarray) -> str:
    """The places of one run's missing cells, as a table of conditions holds them."""
    return " ".join(map(str, np.flatnonzero(is_missing)))


def hidden(runs: FloatArray, cells: Sequence[int]) -> FloatArray:
    """With these `cells` of each flattened run filled in from the others."""
    is_missing = np.zeros((1, *runs.shape[1:]), dtype=bool)
    is_missing.flat[list(cells)] = True
    return filled(runs, is_missing)


def filled(runs: FloatArray, is_missing: np.ndarray) -> FloatArray:
    """Along the last axis, on the line between the nearest values that are there; 0 if none is.

    What the missing cells hold is never read. `is_missing` has a row for each run, or one for all.
    """
    if runs.ndim < 2 or not is_missing.any():
        return runs
    steps = np.arange(length := runs.shape[-1])
    before = np.maximum.accumulate(np.where(is_missing, -1, steps), axis=-1)
    after = np.minimum.accumulate(np.where(is_missing, length, steps)[..., ::-1], -1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    seen = np.where(is_missing, 0, runs)
    low, high = (np.take_along_axis(seen, at.clip(0, length - 1), -1) for at in (before, after))
    between = low + (high - low) * (steps - before) / np.maximum(after - before, 1)
    return np.where(is_missing, between, runs)


def patched(runs: FloatArray) -> FloatArray:
    """Without NaN, but for runs that hold nothing else."""
    is_missing = np.isnan(runs)
    return filled(runs, is_missing & ~is_missing.all(tuple(range(1, runs.ndim)), keepdims=True))


def is_padded(runs: FloatArray) -> bool:
    """Whether NaN only fills up series that end at different steps."""
    if runs.ndim < 2:
        return False
    is_gap = np.isnan(runs)
    return bool((is_gap[..., 1:] >= is_gap[..., :-1]).all() and (is_gap != is_gap[0]).any())


def sentinel_warning(runs: Runs, what: str = "the data") -> str | None:
    """Names a value such as -999 that stands far from all others of some output."""
    if isinstance(runs, UnevenRuns):
        outputs, everything = list(runs.values), np.concatenate(runs.values)
    else:  # a column of a table may be a step of one series, or a quantity of its own
        is_narrow = runs.ndim == 3 or (runs.ndim == 2 and runs.shape[1] <= _MOST_COLUMNS)
        outputs, everything = [runs, *(runs.swapaxes(0, 1) if is_narrow else ())], runs
    for values in filter(np.size, outputs):
        for extreme in (np.fmin.reduce(values, None), np.fmax.reduce(values, None)):
            if _is_sentinel(extreme, values):
                return (
                    f"The value {extreme:.7g} fills {np.sum(everything == extreme):,} cell(s) of "
                    f"{what}, far from all other values. If it stands for a missing value, put "
                    f"NaN in its place, or read the file with missing_value={extreme:.7g}. "
                    + INFER_TAKES_THEM
                )
    return None


def _is_sentinel(value: float, values: FloatArray) -> bool:
    is_code, count = bool(_CODE.fullmatch(f"{value:.7g}")), np.sum(values == value)
    if value == 0 or not (is_code or count > 2):  # zeros are often meant
        return False
    others = values[np.isfinite(values) & (values != value)]
    if len(others) < 3 or np.ptp(others) == 0:
        return False
    if is_code and value < 0 <= others.min():
        return True
    far = _FAR_FOR_A_CODE if is_code and (count > 1 or value < 0) else _FAR
    return bool(np.abs(others - value).min() > far * np.ptp(others))
