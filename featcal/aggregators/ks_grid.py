"""KS distances without sorting the simulated sample, which would cost more than all the rest.

Simulated values are counted into the cells of a grid laid over the observed ones. The counts bound
the distance within each cell, and only the few cells that could hold the largest are looked into.
The grid affects the time taken, never the result.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from featcal.aggregators.samples import feature_rows, sorted_rows
from featcal.aggregators.ties import may_tie, merge_sorted, zero_tolerance
from featcal.core.checks import FloatArray
from featcal.core.jit import kernel

Counts = NDArray[np.int64]


class ObservedGrid(NamedTuple):
    """Each array has a row for each feature."""

    rows: FloatArray  # the sorted observed values
    distinct: FloatArray  # the same without repeats; the rest of the row is unused
    runs_below: Counts  # for each distinct value and one more, the runs below it
    cell_starts: Counts  # for each cell and one more, the distinct values in earlier cells
    spacing: FloatArray  # the grid's centre, unit and cells per float; the least and largest value


def lay_grid(observed: FloatArray) -> ObservedGrid:
    rows = sorted_rows(observed)
    n_features, n_runs = rows.shape
    grid = ObservedGrid(
        rows,
        np.zeros_like(rows),
        np.zeros((n_features, n_runs + 1), np.int64),
        np.zeros((n_features, 2 * min(4 * math.isqrt(n_runs), 2**14) + 1), np.int64),
        np.zeros((n_features, 5)),
    )
    _fill(*grid)
    return grid


def grid_ks_distances(grid: ObservedGrid, simulated: FloatArray) -> tuple[Counts, Counts]:
    """Each feature's distance times N times n, with rounding merged, and its direction."""
    y_rows = feature_rows(simulated)
    distances, directions, unsure, zero = _distances(*grid, y_rows)
    if unsure.any():
        x_rows, y_rows = grid.rows[unsure], np.sort(y_rows[unsure])
        for x, y in zip(x_rows, y_rows, strict=True):
            merge_sorted(x, y, zero)
        distances[unsure], directions[unsure] = ks_distances(x_rows, y_rows)
    return distances, directions


def ks_distances(x_rows: FloatArray, y_rows: FloatArray) -> tuple[Counts, Counts]:
    """Each sorted row's distance times N times n, and the direction in which `y_rows` is off."""
    leads = [(_lead(x, y), _lead(y, x)) for x, y in zip(x_rows, y_rows, strict=True)]
    return np.max(leads, axis=1), np.array([_direction_of(up, down) for up, down in leads])


@kernel
def _direction_of(up: int, down: int) -> int:
    """Distribution functions that lead by turns differ in spread or shape, not in level."""
    return 0 if 2 * min(up, down) > max(up, down) else (up > down) - (up < down)


@kernel
def _lead(x: FloatArray, y: FloatArray) -> int:
    """The most by which x's distribution function leads y's."""
    best = j = 0
    for i in range(len(x)):
        while j < len(y) and y[j] <= x[i]:
            j += 1
        best = max(best, (i + 1) * len(y) - j * len(x))
    return best


@kernel
def _fill(
    rows: FloatArray, distinct: FloatArray, runs_below: Counts, starts: Counts, spacing: FloatArray
) -> None:
    n_runs, n_cells = rows.shape[1], starts.shape[1] - 1
    for feature in range(len(rows)):
        x, count = rows[feature], 0
        for run in range(n_runs):
            if run == 0 or x[run] != x[run - 1]:
                distinct[feature, count] = x[run]
                count += 1
            runs_below[feature, count] = run + 1
        values = distinct[feature, :count]
        centre, tail = values[count // 2], count // 100
        unit = max(values[3 * count // 4] / 2 - values[count // 4] / 2, 1e-300)
        reach = max(centre - values[tail], values[count - 1 - tail] - centre)
        floats = np.float64(unit + reach).view(np.int64) - np.float64(unit).view(np.int64)
        spacing[feature, 0], spacing[feature, 1] = centre, unit
        spacing[feature, 2] = (n_cells // 2 - 2) / max(floats, 2**40)
        spacing[feature, 3], spacing[feature, 4] = x[0], x[-1]
        for cell in _cells_of(values, spacing[feature], n_cells):
            starts[feature, cell + 1] += 1
        for cell in range(n_cells):
            starts[feature, cell + 1] += starts[feature, cell]


@kernel
def _cells_of(values: FloatArray, spacing: FloatArray, n_cells: int) -> NDArray[np.uint16]:
    """Cells widen away from the centre, to suit heavy tails: a float's bits grow like its log."""
    centre, unit, density = spacing[0], spacing[1], spacing[2]
    least, largest = spacing[3], spacing[4]
    origin, half = np.float64(unit).view(np.int64), n_cells // 2
    cells = np.empty(len(values), np.uint16)
    for run in range(len(values)):
        floats = np.float64(abs(values[run] - centre) + unit).view(np.int64) - origin
        steps = min(int(floats * density), half - 2)
        if (values[run] < least) | (values[run] > largest):  # these never need a closer look
            steps = half - 1
        cells[run] = half + steps if values[run] >= centre else half - 1 - steps
    return cells


@kernel
def _distances(
    rows: FloatArray,
    distinct: FloatArray,
    runs_below: Counts,
    starts: Counts,
    spacing: FloatArray,
    y_rows: FloatArray,
) -> tuple[Counts, Counts, NDArray[np.bool_], float]:
    """Plain distances and directions, and the features where merging ties could change them."""
    n_features = len(rows)
    distances, directions = np.empty(n_features, np.int64), np.empty(n_features, np.int64)
    unsure = np.zeros(n_features, np.bool_)
    x_sizes, y_sizes = np.empty(n_features), _magnitudes(y_rows)
    for k in range(n_features):
        x_sizes[k] = max(-rows[k, 0], rows[k, -1])
    zero = zero_tolerance(x_sizes, y_sizes)
    for k in range(n_features):
        x, y, scale = rows[k], y_rows[k], max(x_sizes[k], y_sizes[k])
        cells = _cells_of(y, spacing[k], starts.shape[1] - 1)
        y_below, promising = _bound_cells(cells, runs_below[k], starts[k])
        up, up_at, down, down_at = _look_into(
            promising, y, cells, y_below, distinct[k], runs_below[k], starts[k]
        )
        distances[k], directions[k] = max(up, down), _direction_of(up, down)
        unsure[k] = (2 * up > down and may_tie(up_at, 1.0, x, y, scale, zero)) or (
            2 * down > up and may_tie(down_at, -1.0, x, y, scale, zero)
        )
    return distances, directions, unsure, zero


@kernel
def _magnitudes(rows: FloatArray) -> FloatArray:
    """Each row's largest absolute value. Comparing bits vectorises where floats would not."""
    bits, largest = rows.view(np.int64), np.empty(len(rows), np.int64)
    for feature in range(len(rows)):
        most = 0
        for run in range(rows.shape[1]):
            most = max(most, bits[feature, run] & (2**63 - 1))
        largest[feature] = most
    return largest.view(np.float64)


@kernel
def _bound_cells(
    cells: NDArray[np.uint16], runs_below: Counts, starts: Counts
) -> tuple[Counts, NDArray[np.bool_]]:
    """The simulated runs below each cell, and which cells could hold the distance.

    `up` is the observed distribution function's lead and `down` the simulated one's. The smaller
    of them matters only to the direction, and only if it is over half the larger.
    """
    n_cells, n_x, n_y = len(starts) - 1, runs_below[starts[-1]], len(cells)
    y_below = np.zeros(n_cells + 1, np.int64)
    counts = y_below[1:]
    for run in range(n_y):
        counts[cells[run]] += 1
    x_height = np.zeros(n_cells + 1, np.int64)
    up = down = total = 0
    for edge in range(1, n_cells + 1):
        total += y_below[edge]
        y_below[edge], x_height[edge] = total, runs_below[np.uint64(starts[edge])] * n_y
        up, down = max(up, x_height[edge] - total * n_x), max(down, total * n_x - x_height[edge])
    up, down = max(up, down // 2), max(down, up // 2)
    promising = np.empty(n_cells, np.bool_)
    for cell in range(n_cells):
        promising[cell] = (x_height[cell + 1] > x_height[cell]) & (
            (x_height[cell + 1] - y_below[cell] * n_x >= up)
            | (y_below[cell + 1] * n_x - x_height[cell] >= down)
        )
    return y_below, promising


@kernel
def _look_into(
    promising: NDArray[np.bool_],
    y: FloatArray,
    cells: NDArray[np.uint16],
    y_below: Counts,
    distinct: FloatArray,
    runs_below: Counts,
    starts: Counts,
) -> tuple[int, float, int, float]:
    """`up` and `down` over the promising cells, each with the observed value where it occurs."""
    n_x, n_y = runs_below[starts[-1]], len(y)
    chosen, count = np.empty(n_y + 1, np.uint32), 0
    for run in range(n_y):  # no branch to mispredict
        chosen[np.uint64(count)] = run
        count += promising[cells[run]]
    just_below, equal = np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.int32)
    for run in chosen[:count]:
        value, index = y[run], starts[cells[run]]
        remaining = starts[cells[run] + 1] - index
        while remaining > 1:  # to the first distinct value not below, or else the cell's last
            half = remaining // 2
            index += half * (distinct[np.uint64(index + half - 1)] < value)
            remaining -= half
        just_below[index] += value < distinct[index]
        equal[index] += value == distinct[index]

    up, up_at, down, down_at = 0, 0.0, 0, 0.0
    for cell in range(len(promising)):
        if not promising[cell]:
            continue
        seen = y_below[cell]
        for index in range(starts[cell], starts[cell + 1]):
            seen += just_below[index]
            if seen * n_x - runs_below[index] * n_y > down:
                down, down_at = seen * n_x - runs_below[index] * n_y, distinct[index]
            seen += equal[index]
            if runs_below[index + 1] * n_y - seen * n_x > up:
                up, up_at = runs_below[index + 1] * n_y - seen * n_x, distinct[index]
    return up, up_at, down, down_at
