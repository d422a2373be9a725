"""The hot loops of the likelihood ratio test."""

import math
from collections.abc import Callable

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.exponential import LIMIT, bounded_exp
from featcal.core.jit import kernel

_VALUES_AT_ONCE = 2**16  # stays in the processor's cache
_PICKS_AT_ONCE = 2**20
_MOST_RESAMPLED = 256  # a mean of more residuals is as good as normal


def subset_sums(pool: FloatArray, size: int, count: int, rng: np.random.Generator) -> FloatArray:
    """The summed rows of `count` independent random subsets of `pool`, each of `size` rows."""
    pool, order = np.ascontiguousarray(pool), np.arange(len(pool))
    sums, step = np.zeros((count, pool.shape[1])), max(_PICKS_AT_ONCE // size, 1)
    for start in range(0, count, step):
        block = sums[start : start + step]
        _add_subsets(pool, order, rng.random((len(block), size)), block)
    return sums


@kernel(fastmath=True)
def _add_subsets(pool: FloatArray, order: np.ndarray, draws: FloatArray, sums: FloatArray) -> None:
    """A partial Fisher-Yates shuffle of `order` for each row of `draws`."""
    for subset in range(len(sums)):
        for place in range(draws.shape[1]):
            pick = place + int(draws[subset, place] * (len(order) - place))
            order[place], order[pick] = order[pick], order[place]
        total = sums[subset]
        for place in range(draws.shape[1]):
            row = pool[order[place]]
            for feature in range(len(total)):
                total[feature] += row[feature]


def add_rows(
    rows: FloatArray, size: int, count: int, pick: Callable[[tuple[int, int]], np.ndarray]
) -> FloatArray:
    """`count` sums of `size` of the `rows`, whose places `pick(shape)` draws."""
    sums = np.zeros((count, rows.shape[1]))
    for block in np.array_split(sums, 1 + count * size // _PICKS_AT_ONCE):
        _add_picked(rows, pick((len(block), size)), block)
    return sums


@kernel(fastmath=True)
def _add_picked(rows: FloatArray, picks: np.ndarray, sums: FloatArray) -> None:
    for resample in range(len(sums)):
        total = sums[resample]
        for pick in picks[resample]:
            row = rows[pick]
            for feature in range(len(total)):
                total[feature] += row[feature]


def mix(
    left: np.ndarray, right: np.ndarray, offsets: FloatArray, log_weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each i, of the values v_j = left[i] . right[j] + offsets[j], without holding every pair:
    log sum_j w_j exp(v_j), and the mean of v under weights in proportion to those terms."""
    totals, means = np.full(len(left), -1e300), np.zeros(len(left))
    width = max(min(len(right), 2048), 1)
    height = max(_VALUES_AT_ONCE // width, 1)
    for first in range(0, len(right), width):
        part = slice(first, first + width)
        columns, shifts = np.ascontiguousarray(right[part].T), offsets[part] + log_weights[part]
        for start in range(0, len(left), height):
            rows = slice(start, start + height)
            _add_terms(left[rows] @ columns, shifts, log_weights[part], totals[rows], means[rows])
    return totals, means


@kernel(fastmath=True)
def _add_terms(
    products: np.ndarray,
    offsets: FloatArray,
    log_weights: FloatArray,
    totals: FloatArray,
    means: FloatArray,
) -> None:
    lanes, values = np.empty(8), np.empty(len(offsets))
    whole = len(offsets) // 8 * 8
    for row in range(len(products)):
        for column in range(len(values)):
            values[column] = products[row, column] + offsets[column]
        lanes[:] = totals[row]  # eight maxima at a time: one would wait for itself
        for start in range(0, whole, 8):
            for lane in range(8):
                lanes[lane] = max(lanes[lane], values[start + lane])
        top = lanes.max()
        for column in range(whole, len(values)):
            top = max(top, values[column])
        total = math.exp(totals[row] - top)
        weighed = total * means[row]
        for column in range(len(values)):
            term = bounded_exp(values[column] - top)
            total += term
            weighed += term * (max(values[column], top - LIMIT) - log_weights[column])
        totals[row], means[row] = top + math.log(total), weighed / total


def standard_sums(
    residuals: FloatArray, count: float, draws: int, rng: np.random.Generator
) -> FloatArray:
    """Draws of the sum of `count` centred residuals, scaled to the variance of one."""
    rows = np.ascontiguousarray(residuals - residuals.mean(axis=0))
    size = min(round(count), _MOST_RESAMPLED)
    sums = add_rows(rows, size, draws, lambda shape: rng.integers(len(rows), size=shape))
    return sums / np.sqrt(size)
