"""Exact profile likelihood intervals, against which the widths of `infer`'s are measured.

A standard error may be a millionth of the box, and a ridge thinner still. So every search is made
in coordinates whitened by the Hessian, in which the sides of the box are linear constraints.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from infer_tasks import ALPHA, Params, Task
from scipy import optimize, stats

from featcal.core.checks import FloatArray

_DROP = stats.chi2.isf(ALPHA, 1) / 2
_TOLERANCE = 1e-3  # of the log likelihood, which moves an end by a 2,000th of a standard error
_IMPOSSIBLE = -1e30  # finite, so that a line search can back away from it


class _Likelihood:
    """A task's log likelihood on the unit cube."""

    def __init__(self, task: Task, data: FloatArray) -> None:
        self.task, self.data = task, data
        sides = task.space.dimensions.values()
        self.is_log = np.array([side.kind == "log" for side in sides])
        self.low = self._linear([side.low for side in sides])
        self.span = self._linear([side.high for side in sides]) - self.low

    def _linear(self, values: list[float]) -> FloatArray:
        return np.log(values, out=np.array(values, dtype=float), where=self.is_log)

    def unit(self, params: Params) -> FloatArray:
        values = [params[name] for name in self.task.space.names]
        return (self._linear(values) - self.low) / self.span

    def values(self, unit: FloatArray) -> FloatArray:
        """Not clipped to the box, since a difference quotient on its side steps just outside."""
        linear = self.low + self.span * unit
        return np.exp(linear, out=linear, where=self.is_log)

    def __call__(self, unit: FloatArray) -> float:
        height = float(self.task.log_likelihood(self.values(unit), self.data))
        return height if height > _IMPOSSIBLE else _IMPOSSIBLE

    def slack(self, unit: FloatArray) -> float:
        return self.task.slack(self.values(unit)) if self.task.slack else 1.0

    def reaches(self, unit: FloatArray, floor: float) -> bool:
        return self.slack(unit) > -1e-7 and self(unit) >= floor


def _whitening(height: _Likelihood, point: FloatArray) -> FloatArray:
    """A matrix whose columns are the principal axes, each one standard error long."""
    size = len(point)
    steps = np.diag(np.full(size, 1e-3))
    point = np.clip(point, 1e-9, 1 - 1e-9)
    here = height(point)
    for step in steps:  # until it is about a hundredth of the conditional standard error
        while step.max() > 1e-13 and not (
            abs(height(point + step) + height(point - step) - 2 * here) < 1e-3
        ):
            step /= 4
    hessian = np.empty((size, size))
    for i, j in combinations_with_replacement(range(size), 2):
        both, across = steps[i] + steps[j], steps[i] - steps[j]
        bend = sum(height(point + s * both) - height(point + s * across) for s in (1, -1))
        hessian[i, j] = hessian[j, i] = bend / (4 * steps[i, i] * steps[j, j])
    curvatures, axes = np.linalg.eigh(hessian)
    # Where the likelihood is flat, the box sets the scale.
    return axes / np.sqrt(np.abs(curvatures) + 16)


def _maximise(
    objective: Callable[[FloatArray], float],
    height: _Likelihood,
    start: FloatArray,
    axes: FloatArray,
    floor: float | None = None,
) -> FloatArray:
    """From `start`, within the box, the constraint, and any floor under the likelihood."""
    sides = np.vstack([axes, -axes])
    lengths = np.linalg.norm(sides, axis=1)
    normals, room = sides / lengths[:, None], np.concatenate([start, 1 - start]) / lengths
    limits = [{"fun": lambda z: room + normals @ z, "jac": lambda _: normals}]
    if height.task.slack:
        limits.append({"fun": lambda z: height.slack(start + axes @ z)})
    if floor is not None:
        limits.append({"fun": lambda z: height(start + axes @ z) - floor})
    found = optimize.minimize(
        lambda z: -objective(start + axes @ z), np.zeros(len(start)), method="SLSQP",
        constraints=[{"type": "ineq", **limit} for limit in limits],
        options={"ftol": 1e-6, "eps": 1e-5},
    )  # fmt: skip
    return np.clip(start + axes @ found.x, 0, 1)


def _summit(height: _Likelihood, point: FloatArray) -> FloatArray:
    for _ in range(10):
        here = height(point)
        axes = _whitening(height, point)
        found = _maximise(lambda unit, here=here: height(unit) - here, height, point, axes)
        point = found if height.reaches(found, here) else point
        if height(point) < here + _TOLERANCE:
            break
    return point


def _last_inside(
    height: _Likelihood, inner: FloatArray, outer: FloatArray, floor: float
) -> FloatArray:
    if height.reaches(outer, floor - _TOLERANCE):
        return outer
    for _ in range(8):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if height.reaches(middle, floor) else (inner, middle)
    return inner


def _end(
    height: _Likelihood, point: FloatArray, axes: FloatArray, direction: FloatArray, floor: float
) -> FloatArray:
    """The furthest point along `direction` whose likelihood is at least `floor`."""
    error = np.linalg.norm(direction @ axes)
    # At the summit the constraint has no gradient, so the search starts from Wald's end.
    wald = point + np.sqrt(2 * _DROP) * axes @ (direction @ axes) / error
    point = _last_inside(height, point, np.clip(wald, 0, 1), floor)
    for _ in range(6):
        found = _maximise(
            lambda unit, point=point: direction @ (unit - point) / error, height, point, axes, floor
        )
        if height.reaches(found, floor - _TOLERANCE) and direction @ (found - point) > -error / 100:
            return found
        point = max(point, _last_inside(height, point, found, floor), key=direction.dot)
        axes = _whitening(height, point) / 2
    raise ArithmeticError("The search for an end of a profile interval did not converge.")


def exact_intervals(task: Task, data: FloatArray, truth: Params) -> FloatArray:
    """(parameters, 2): each one's extremes in the box where the deviance is below chi-square's."""
    if task.closed_form:
        return task.closed_form(data)
    height, size = _Likelihood(task, data), len(task.space.names)
    with np.errstate(all="ignore"):
        summits, scanned = [_summit(height, height.unit(truth))], []
        if task.scan:  # a wide, bent region has far parts that a local search would not find
            spread = stats.qmc.Sobol(size, rng=0).random(task.scan)
            scanned = sorted((p for p in spread if height.slack(p) > 0), key=height)
            summits += [_summit(height, point) for point in scanned[-3:]]
        floor = max(map(height, summits)) - _DROP
        modes: list[tuple[FloatArray, FloatArray]] = []
        for point in sorted(summits, key=height, reverse=True):
            is_new = all(np.linalg.norm(np.linalg.solve(a, point - p)) > 0.1 for p, a in modes)
            if is_new and height(point) >= floor:
                modes.append((point, _whitening(height, point)))
        inside = [point for point in scanned if height(point) >= floor]
        ends = []
        for direction in np.vstack([np.eye(size), -np.eye(size)]):
            starts = list(modes)
            if inside:
                furthest = max(inside, key=direction.dot)
                starts.append((furthest, _whitening(height, furthest)))
            ends += [_end(height, point, axes, direction, floor) for point, axes in starts]
    return np.column_stack([height.values(np.min(ends, 0)), height.values(np.max(ends, 0))])
