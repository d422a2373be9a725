"""The grid that records lie on: a minute for minute bars, and next to nothing for ticks."""

import numpy as np

from featcal.observed.wording import SECOND

_SAMPLE = 10_000
_LATENESS = 0.05  # of the spacing
_ENOUGH_RECORDS = 10  # for a common divisor of their distances to be no accident


def resolution(times: np.ndarray) -> int:
    """In nanoseconds. A few stray records, or stamps a little off, do not hide a grid."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if len(steps) < 2:
        return 1
    exact, usual = int(np.gcd.reduce(steps)), _usual_step(times)
    # Minute bars that mostly come two minutes apart are still minute bars.
    if usual > (5 * exact if exact >= SECOND else SECOND):
        on_grid = _near_multiple(steps, usual) & (2 * steps > usual)
        if on_grid.mean() >= 0.75 and on_grid.sum() >= 4:
            return usual
    if exact > SECOND and exact % (SECOND // 10):  # nobody makes bars of 1.037 s
        return 1
    return exact if len(steps) >= _ENOUGH_RECORDS or (steps == exact).sum() >= 2 else 1


def on_the_grid(times: np.ndarray) -> np.ndarray:
    """A bar stamped a moment early would otherwise be sampled in place of the one before it."""
    spacing = resolution(times) if _usual_step(times) > SECOND else SECOND
    if spacing <= SECOND or not (np.diff(times) % spacing).any():
        return times
    nearest = (times + spacing // 2) // spacing * spacing
    return np.where(_near_multiple(times, spacing), nearest, times)


def _usual_step(times: np.ndarray) -> int:
    """The median, in whole seconds, of a sample of the steps."""
    stride = len(times) // _SAMPLE + 1
    steps = times[1::stride] - times[:-1:stride]
    return round(np.median(steps[steps > 0]) / SECOND) * SECOND if (steps > 0).any() else 0


def _near_multiple(values: np.ndarray, spacing: int) -> np.ndarray:
    return np.abs((values + spacing // 2) % spacing - spacing // 2) <= _LATENESS * spacing
