"""The compiled loops. Each takes one run a row, and gives NaN where a value is undefined."""

import math

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel

_ROUNDING = 1e-6  # relative; covers float32 and a text round trip
_SUMS = {"reassoc", "contract"}  # lets sums vectorise, and keeps NaN meaningful
_FEWEST_TAIL_VALUES = 5
_TAIL_SHARE = 0.05
_LARGEST_TAIL_INDEX = 50.0  # beyond it the largest returns are all one tick: there is no tail


@kernel
def log_returns(prices: FloatArray) -> FloatArray:
    """A price that is not positive is missing: the one before it stands."""
    returns = np.zeros((prices.shape[0], prices.shape[1] - 1))
    for run in range(prices.shape[0]):
        last = prices[run, 0]
        for t in range(1, prices.shape[1]):
            price = prices[run, t]
            if price > 0 and price != last:
                if last > 0:
                    returns[run, t - 1] = math.log(price / last)
                last = price
    return returns


@kernel(fastmath=_SUMS)
def aggregate(returns: FloatArray, steps: int) -> FloatArray:
    """Sums over consecutive blocks. Moves that cancel but for rounding give exactly zero."""
    sums = np.empty((returns.shape[0], returns.shape[1] // steps))
    for run in range(sums.shape[0]):
        for block in range(sums.shape[1]):
            values = returns[run, block * steps : (block + 1) * steps]
            total = travelled = 0.0
            for t in range(steps):
                total += values[t]
                travelled += abs(values[t])
            sums[run, block] = total if abs(total) > _ROUNDING * travelled else 0.0
    return sums


@kernel(fastmath=_SUMS)
def _mean(values: FloatArray) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total / len(values)


@kernel
def _is_flat(variance: float, mean: float) -> bool:
    return not variance > (_ROUNDING * mean) ** 2


@kernel(fastmath=_SUMS, error_model="numpy")
def excess_kurtosis(returns: FloatArray) -> FloatArray:
    """With the correction that makes its mean 0 for normal returns, however few."""
    count = returns.shape[1]
    result = np.full(returns.shape[0], np.nan)
    for run in range(returns.shape[0] if count >= 4 else 0):
        values = returns[run]
        mean = _mean(values)
        second = fourth = 0.0
        for t in range(count):
            square = (values[t] - mean) ** 2
            second += square
            fourth += square * square
        if not _is_flat(second / count, mean):
            plain = count * fourth / second**2 - 3
            result[run] = ((count + 1) * plain + 6) * (count - 1) / ((count - 2) * (count - 3))
    return result


@kernel(fastmath=_SUMS, error_model="numpy")
def lagged_correlations(earlier: FloatArray, later: FloatArray, lags: int) -> FloatArray:
    """Pearson's correlation of earlier[t] with later[t + lag], for lag = 1, ..., lags."""
    count = earlier.shape[1]
    result = np.full((earlier.shape[0], lags), np.nan)
    for run in range(earlier.shape[0]):
        for lag in range(1, min(lags, count - 3) + 1):
            pairs = count - lag
            x, y = earlier[run, :pairs], later[run, lag:]
            mean_x, mean_y = _mean(x), _mean(y)
            xx = yy = xy = 0.0
            for t in range(pairs):
                dx, dy = x[t] - mean_x, y[t] - mean_y
                xx += dx * dx
                yy += dy * dy
                xy += dx * dy
            if not (_is_flat(xx / pairs, mean_x) or _is_flat(yy / pairs, mean_y)):
                result[run, lag - 1] = xy / (math.sqrt(xx) * math.sqrt(yy))
    return result


@kernel
def hill_index(ascending_sizes: FloatArray) -> FloatArray:
    """Hill's estimate of the tail index, from the largest 5% of the non-zero sizes (5 or more)."""
    result = np.full(ascending_sizes.shape[0], np.nan)
    for run in range(ascending_sizes.shape[0]):
        sizes = ascending_sizes[run]
        count = len(sizes)
        moves = 0
        for size in sizes:
            moves += size > 0
        tail = max(_FEWEST_TAIL_VALUES, int(_TAIL_SHARE * moves))
        if moves >= 2 * tail:
            excess = 0.0
            for t in range(count - tail, count):
                excess += math.log(sizes[t] / sizes[count - tail - 1])
            if excess * _LARGEST_TAIL_INDEX > tail:
                result[run] = tail / excess
    return result


@kernel
def largest_gaps(
    ascending: NDArray[np.float32],
    runs: NDArray[np.int64],
    weights: NDArray[np.signedinteger],
    floor: float,
) -> NDArray[np.signedinteger]:
    """For each column of `weights`, the largest running sum of the runs' weights, in size.

    The sum is read only between values that differ by more than rounding, or than `floor`.
    """
    splits = weights.shape[1]
    running = np.zeros(splits, weights.dtype)
    largest = np.zeros(splits, weights.dtype)
    last = len(ascending) - 1
    for position in range(last + 1):
        row = weights[runs[position]]
        for split in range(splits):
            running[split] += row[split]
        value = ascending[position]
        if position == last or ascending[position + 1] - value > _ROUNDING * abs(value) + floor:
            for split in range(splits):
                largest[split] = max(largest[split], abs(running[split]))
    return largest
