"""Sampling windows on a regular grid, by the market simulator's rules."""

from dataclasses import dataclass

import numpy as np

from featcal.core.checks import FloatArray
from featcal.observed import limits
from featcal.observed.records import Records
from featcal.observed.wording import SECOND, Remarks, counted

_MOST_DECIMALS = 10


@dataclass(frozen=True)
class Grid:
    """In nanoseconds. A session `opens` and `closes` so long after midnight."""

    step: int
    window: int
    opens: int
    closes: int
    max_gap: int


def usual_gap(step: int) -> int:
    return max(120 * SECOND, 2 * step)


def sample(
    records: Records,
    usable: np.ndarray,
    starts: np.ndarray,
    grid: Grid,
    remarks: Remarks,
    *,
    quotes: bool,
) -> FloatArray:
    """The prices in force just before start + step, start + 2 step, ..., each window's end."""
    length = grid.window // grid.step
    limits.check_values(
        len(starts) * length * (1 + quotes), f"The array of {len(starts):,} windows"
    )
    instants = starts[:, None] + grid.step * np.arange(1, length + 1)
    latest = np.searchsorted(records.times, instants) - 1
    recent_from = starts - min(grid.max_gap, usual_gap(grid.step))

    rows = np.where(usable[latest], latest, -1)
    # A window opens on the latest usable record, or on the next if that is stale, so that no
    # overnight jump is a return.
    good = np.flatnonzero(usable)
    opening = np.searchsorted(records.times[good], instants[:, 0]) - 1
    stale = (opening < 0) | (records.times[good[opening]] < recent_from)
    if stale.any():
        remarks.note(
            f"Filled the opening of {counted(stale.sum(), 'window')} with the first price "
            "that followed, for want of a recent one."
        )
    rows[:, 0] = good[opening + stale]
    sampled = records.values[np.maximum.accumulate(rows, axis=1)]
    if not quotes:
        return _mids(sampled)
    is_recent = (latest >= 0) & (records.times[latest] >= recent_from[:, None])
    one_sided = np.isnan(records.values[latest]).any(axis=-1) & is_recent
    sampled[one_sided] = np.nan_to_num(records.values[latest[one_sided]], nan=0.0)
    return sampled.transpose(0, 2, 1)


def _mids(quotes: FloatArray) -> FloatArray:
    """Added as whole ticks, since in doubles 1.1 + 1.3 is not 1.0 + 1.4 and a return appears."""
    if quotes.shape[-1] == 2:
        distinct = np.unique(quotes)
        for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
            if np.allclose(np.round(distinct * scale) / scale, distinct, rtol=1e-15, atol=0):
                return np.round(quotes * scale).sum(axis=-1) / (2 * scale)
    return quotes.mean(axis=-1)
