"""Making values that differ only by rounding equal.

An atom (a value that many runs share) moved by 1e-12 on one side would give a KS distance as large
as its mass. No fixed tolerance cures that: it would also blur data on a small scale, with a large
offset, or over many orders of magnitude. So each value gets a zone that is both within rounding of
it and far narrower than the distance to its own sample's other values. All values in a zone become
one. That map is monotone and shared by both samples, so it can only lower a KS distance.
"""

import numpy as np

from featcal.aggregators.samples import sorted_rows
from featcal.core.checks import FloatArray
from featcal.core.jit import kernel

_SIX_DIGITS = 6e-6  # the relative error of text written with %g
_JITTER_32, _JITTER_64 = 5e-7, 1e-14  # the relative error of sums taken in another order
_NOISE = 1e-11  # the error of long float64 computations, relative to their scale
_SMALLEST_32, _LARGEST_32, _STEP_32 = 1.2e-38, 3.4e38, 1.2e-7


def merge_ties(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Two finite (runs, features) samples, with values equal but for rounding made equal.

    The arguments are never changed, and are returned themselves if there is nothing to merge.
    """
    x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    rows = sorted_rows(x), sorted_rows(y)
    zero = zero_tolerance(*(np.maximum(-side[:, 0], side[:, -1]) for side in rows))
    samples, merged = (x, y), [x, y]
    for feature in range(x.shape[1]):
        pair = rows[0][feature].copy(), rows[1][feature].copy()
        merge_sorted(*pair, zero)
        for side, row in enumerate(pair):
            moved = row != rows[side][feature]
            if not moved.any():
                continue
            if merged[side] is samples[side]:
                merged[side] = samples[side].copy()
            order = samples[side][:, feature].argsort()
            merged[side][order[moved], feature] = row[moved]
    return merged[0], merged[1]


@kernel
def zero_tolerance(x_magnitudes: FloatArray, y_magnitudes: FloatArray) -> float:
    """What counts as 0 for a feature that is always 0 on one side, and so has no scale itself."""
    total, count = 0.0, 0
    for feature in range(len(x_magnitudes)):
        size = min(x_magnitudes[feature], y_magnitudes[feature])
        if size > 0:
            total += np.log(size)
            count += 1
    typical = np.exp(total / count) if count else 1.0
    return min(max(_NOISE, _JITTER_64 * typical), 1e-5 * typical)


@kernel
def may_tie(
    value: float, side: float, x: FloatArray, y: FloatArray, scale: float, zero: float
) -> bool:
    """False if merging is sure to keep x's `value` apart from y's values on one `side` (+1, -1).

    `x` is sorted and `y` need not be. `scale` is the largest magnitude in either.
    """
    window = 5 * max(_rounding(value, scale), zero)  # wider than two zones
    beside = 0
    for run in range(len(y)):
        beside += (side * (y[run] - value) > 0) & (side * (y[run] - value) <= window)
    if beside == 0:
        return False
    if beside > 100 or min(len(x), len(y)) < 200:  # a small sample can be constant without repeats
        return True
    # Many runs lie this densely by chance. Unless some repeat, only the value's own zone counts.
    step = _STEP_32 * (abs(value) + 2 * window)
    for index in range(_rank(x, value - 2 * window) + 1, _rank(x, value + 2 * window)):
        if x[index] - x[index - 1] <= step:
            return True
    radius = step + _lone_radius(x, _rank(x, value))
    near, count = np.empty(500), 0
    for other in y:
        if abs(other - value) > 2 * window:
            continue
        if count == len(near) or 0 < side * (other - value) <= radius:
            return True
        for earlier in range(count):
            if abs(other - near[earlier]) <= step:
                return True
        near[count] = other
        count += 1
    return False


@kernel
def merge_sorted(x: FloatArray, y: FloatArray, zero: float) -> None:
    """`merge_ties` for one feature's sorted values, in place."""
    single = _match_precision(x, y)
    if _are_halves(x, 2.0**53) and _are_halves(y, 2.0**53):  # counts and mid prices are exact
        return
    x_low, x_high = _zones(x, y, single, zero, True)
    y_low, y_high = _zones(y, x, single, zero, False)
    a = b = i = j = 0
    while a < len(x_low) or b < len(y_low):
        from_x = b == len(y_low) or (a < len(x_low) and x_low[a] <= y_low[b])
        low = high = x_low[a] if from_x else y_low[b]
        while True:  # overlapping zones are one
            if a < len(x_low) and x_low[a] <= high:
                high = max(high, x_high[a])
                a += 1
            elif b < len(y_low) and y_low[b] <= high:
                high = max(high, y_high[b])
                b += 1
            else:
                break
        x_start, i = _span(x, i, low, high)
        y_start, j = _span(y, j, low, high)
        if x_start < i and y_start < j:
            value = x[(x_start + i) // 2]
            x[x_start:i] = value
            y[y_start:j] = value


@kernel
def _rank(values: FloatArray, value: float) -> int:
    """`np.searchsorted`, which takes numba about a second to compile."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low


@kernel
def _magnitude(values: FloatArray) -> float:
    return max(abs(values[0]), abs(values[-1]))


@kernel
def _rounding(value: float, scale: float) -> float:
    """How far rounding can move a value: in its last digits, or by cancellation near 0."""
    return max(_SIX_DIGITS * abs(value), min(max(1e-6, 1e-12 * scale), 1e-5 * scale))


@kernel
def _between_constants(value: float) -> float:
    """Six digits, except where that would hide a cent or a count: there, ten."""
    six_digits = _SIX_DIGITS * value
    return six_digits if value > 2.0**53 else min(six_digits, max(1e-3, 1e-4 * six_digits))


@kernel
def _are_halves(values: FloatArray, limit: float) -> bool:
    for value in values:
        if 2 * value != np.floor(2 * value):
            return False
    return _magnitude(values) < limit


@kernel
def _is_single(values: FloatArray) -> bool:
    for value in values:  # noqa: SIM110 (numba has no generator expressions)
        if np.float32(value) != value:
            return False
    return True


@kernel
def _match_precision(x: FloatArray, y: FloatArray) -> bool:
    """Round both to float32, in place, if one has been through it. Says whether one has."""
    for rounded, other in ((x, y), (y, x)):
        if _is_single(rounded) and not _are_halves(rounded, 2.0**24):
            for index, value in enumerate(other):
                if _SMALLEST_32 < abs(value) < _LARGEST_32:
                    other[index] = np.float32(value)
            return True
    return False


@kernel
def _span(values: FloatArray, start: int, low: float, high: float) -> tuple[int, int]:
    """The slice of sorted `values` in [low, high], looking from `start` on."""
    while start < len(values) and values[start] < low:
        start += 1
    stop = start
    while stop < len(values) and values[stop] <= high:
        stop += 1
    return start, stop


@kernel
def _zones(
    own: FloatArray, other: FloatArray, single: bool, zero: float, lone: bool
) -> tuple[FloatArray, FloatArray]:
    """The lower and upper ends of the zones around sorted `own`'s atoms, and `lone` values."""
    lows, highs = np.empty(len(own)), np.empty(len(own))
    scale = _magnitude(own)
    jitter = (_JITTER_32 if single else _JITTER_64) * scale
    if own[-1] - own[0] <= jitter:
        radius = max(jitter, _NOISE * scale, min(zero, _SIX_DIGITS * scale)) if scale > 0 else zero
        if other[0] == other[-1]:
            radius = max(radius, _between_constants(scale))
        lows[0], highs[0] = own[0] - radius, own[-1] + radius
        return lows[:1], highs[:1]

    jitter = max(jitter, _NOISE * (own[-1] - own[0]))
    clearance = 1e3 if single else 1e7
    count = stop = 0
    while stop < len(own):
        start, stop = _span(own, stop, own[stop], own[stop])
        if stop - start == 1:
            if not lone:
                continue
            radius = _lone_radius(own, start)
        else:
            rounding = _rounding(own[start], scale)
            start, stop = _widen_atom(own, start, stop, min(jitter, rounding), clearance)
            radius = min(rounding, min(1e-3 * (stop - start), 0.1) * _reach(own, start, stop))
        low, high = own[start] - radius, own[stop - 1] + radius
        while count > 0 and low <= highs[count - 1]:
            count -= 1
            low, high = min(low, lows[count]), max(high, highs[count])
        lows[count], highs[count] = low, high
        count += 1
    return lows[:count], highs[:count]


@kernel
def _lone_radius(values: FloatArray, index: int) -> float:
    """Narrow enough that an unrelated value seldom falls in the zone."""
    below = values[index] - values[index - 1] if index > 0 else np.inf
    above = values[index + 1] - values[index] if index + 1 < len(values) else np.inf
    return min(_SIX_DIGITS * abs(values[index]), 1e-3 * min(below, above))


@kernel
def _widen_atom(
    values: FloatArray, start: int, stop: int, jitter: float, clearance: float
) -> tuple[int, int]:
    """Take in an atom's jittered copies, if together they stand well clear of the other values."""
    first = _rank(values, values[start] - jitter)
    last = max(_rank(values, values[start] + jitter), stop)
    are_others_many = 20 * (len(values) - (last - first)) >= last - first
    extent = values[last - 1] - values[first]
    if are_others_many and _reach(values, first, last) > clearance * extent:
        return first, last
    return start, stop


@kernel
def _reach(values: FloatArray, start: int, stop: int) -> float:
    """The distance from `values[start:stop]` to the others, past a few strays on each side."""
    strays = min((stop - start) // 20, (len(values) - (stop - start) - 1) // 4)
    below = values[start] - values[start - 1 - strays] if start > strays else np.inf
    above = values[stop + strays] - values[stop - 1] if stop + strays < len(values) else np.inf
    return min(below, above)
