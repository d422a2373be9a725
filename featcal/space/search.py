"""The one search: the highest point of a surface, or the extreme of a function on a level set.

An end of a profile likelihood interval for g(theta) is max g(theta) over {theta: l(theta) >= floor}
(Neale and Miller, 1997, "The use of likelihood-based confidence intervals in genetic models").
Intervals, ranges, profiles and functions all come from that problem, which SLSQP solves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from featcal.core.checks import FloatArray
from featcal.space.cloud import LogLikelihood, above
from featcal.space.constraints import Mask
from featcal.space.domain import Domain
from featcal.space.limits import BOX, CONSTRAINT, FAILURE, SETTLED, UNSETTLED
from featcal.space.piece import far_apart, root_of
from featcal.space.unit_cube import close_in

Objective = Callable[[FloatArray], FloatArray]

_STEP = 1e-4  # of a finite difference, in standard deviations of the set
_TOLERANCE = 0.01  # in log likelihood: half a percent of a 95% interval
_NEAR = 0.05  # an end so many standard deviations from an edge lies against it
_STARTS = 8


class Extreme(NamedTuple):
    """`limit` says what holds the `point` back, if not the data."""

    point: FloatArray
    limit: str


@dataclass(frozen=True)
class Search:
    """`relaxed` also takes points between whole numbers. `is_known` says where there were runs."""

    relaxed: LogLikelihood
    domain: Domain
    is_known: Callable[[FloatArray], Mask] = lambda points: np.ones(len(points), dtype=bool)

    def log_likelihood(self, points: FloatArray) -> FloatArray:
        return self.relaxed(self.domain.lattice.snap(points))

    def peaks(self, cloud: FloatArray) -> FloatArray:
        """The maxima above some of a cloud's highest points, far apart; the highest first."""
        best = cloud[np.argsort(-self.log_likelihood(cloud), kind="stable")[: 1 + len(cloud) // 20]]
        scale = root_of(cloud)
        rows = far_apart(best @ np.linalg.inv(scale), _STARTS)[0]
        found = np.array([self.peak(start, scale) for start in best[rows]])
        return found[np.argsort(-self.log_likelihood(found), kind="stable")]

    def peak(self, start: FloatArray, scale: FloatArray, column: int | None = None) -> FloatArray:
        """With one `column` held. `scale` is the root of the set's covariance."""
        # The solver's first step is a unit one, so the unit is about a standard error.
        steps = 0.1 * scale * ~self.domain.is_listed
        values = self.relaxed(start + np.vstack([0 * start, steps, -steps]))
        curvature = np.abs(2 * values[0] - np.add(*np.split(values[1:], 2))) / 0.01
        unit, held = 1 / np.sqrt(1 + np.median(curvature)), np.arange(len(start)) == column
        return self._best(lambda x: self.relaxed(x) - values[0], start, unit * scale, -np.inf, held)

    def extreme(
        self, objective: Objective, start: FloatArray, scale: FloatArray, floor: float
    ) -> Extreme:
        """`start` is above the `floor`. The objective is in units of about its spread there."""
        point = self._best(objective, start, scale, floor, np.zeros(len(start), dtype=bool))
        return self._limited(objective, point, scale, floor)

    def _best(
        self, objective: Objective, start: FloatArray, scale: FloatArray, floor: float, held: Mask
    ) -> FloatArray:
        """Whole parameters are solved for as reals, and then rounded each way and held."""
        domain, start = self.domain, self.domain.lattice.snap(start[None])[0]
        held = held | domain.is_listed
        found = [self._solve(objective, start, scale, floor, held)]
        if (whole := domain.is_whole & ~held).any():
            back = np.sign(start - found[0]) * whole * domain.lattice.spacing(found[0]) / 2
            rounded = domain.lattice.snap(np.array([found[0], found[0] + back, start]))
            rounded = np.unique(rounded, axis=0)
            found = [self._solve(objective, each, scale, floor, held | whole) for each in rounded]
        inside = above(self.log_likelihood, floor - _TOLERANCE, domain.accepts)
        points = domain.lattice.snap(np.array([*found, start]))
        if (is_out := ~inside(points) & inside(start[None])).any():
            starts = np.tile(start, (is_out.sum(), 1))
            points[is_out] = domain.lattice.snap(close_in(starts, points[is_out], inside, 12)[0])
        return points[objective(points).argmax()]

    def _solve(
        self, objective: Objective, start: FloatArray, scale: FloatArray, floor: float, held: Mask
    ) -> FloatArray:
        if held.all():
            return start
        ways = conditional_root(scale, held)
        stencil = _STEP * np.vstack([np.zeros(len(ways)), np.eye(len(ways))])
        spans = np.linalg.norm(ways, axis=0)[~held]

        @lru_cache(maxsize=2)
        def linearised(shift: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
            """The objective and then every constraint, with their gradients."""
            points = start + (np.array(shift) + stencil) @ ways
            free = points[:, ~held]
            parts = [
                -objective(points),
                free / spans,
                (1 - free) / spans,
                self.domain.slack(points),
            ]
            if floor > -np.inf:
                parts.append(np.arcsinh(self.relaxed(points) - floor))
            values = np.column_stack(parts)
            # SLSQP reads a gradient's memory in order, whatever its strides.
            return values[0], np.ascontiguousarray((values[1:] - values[0]).T / _STEP)

        shift = minimize(
            lambda x: linearised(tuple(x))[0][0],
            np.zeros(len(ways)),
            jac=lambda x: linearised(tuple(x))[1][0],
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: linearised(tuple(x))[0][1:],
                "jac": lambda x: linearised(tuple(x))[1][1:],
            },
            options={"maxiter": 40 + 2 * len(ways), "ftol": 1e-4},
        ).x
        point = start + np.nan_to_num(shift) @ ways
        is_at_box = ~held & (np.abs(point - 0.5) > 0.5 - 1e-4 * np.linalg.norm(ways, axis=0))
        return np.where(is_at_box, point > 0.5, point)

    def _limited(
        self, objective: Objective, point: FloatArray, scale: FloatArray, floor: float
    ) -> Extreme:
        """An edge sets an end only if it stops a step along an axis that raises the objective."""
        domain, sizes = self.domain, np.linalg.norm(scale, axis=0)
        steps = np.diag(sizes * ~domain.is_listed)
        pulls = (objective(point + _STEP * steps) - objective(point - _STEP * steps)) / (2 * _STEP)
        axes = np.flatnonzero(np.abs(pulls) > max(_NEAR * np.abs(pulls).max(), 1e-6))
        lengths = np.maximum(_NEAR * sizes, domain.lattice.spacing(point))
        beyond = domain.lattice.snap(point + np.diag(np.sign(pulls) * lengths)[axes])
        is_stuck = np.abs(beyond - point).max(axis=1) < 1e-15
        if (is_stuck & ~domain.space.is_periodic[axes]).any():  # a seam is no edge
            return Extreme(point, BOX)
        for limit, accepts in ((CONSTRAINT, domain.allows), (FAILURE, domain.works)):
            if len(axes) and len(outside := beyond[~accepts(beyond)]):
                inside = above(self.log_likelihood, floor - _TOLERANCE, accepts)
                edge = close_in(point[None], outside[:1], inside, 40)[0]
                return Extreme(domain.lattice.snap(edge)[0], limit)
        return Extreme(point, SETTLED if self.is_known(point[None])[0] else UNSETTLED)


def conditional_root(scale: FloatArray, held: Mask) -> FloatArray:
    """Steps of one standard deviation that keep the `held` coordinates: a row for each."""
    axes, sizes, _ = np.linalg.svd(np.linalg.inv(scale)[~held], full_matrices=False)
    ways = np.zeros((len(sizes), len(held)))
    ways[:, ~held] = axes.T / sizes[:, None]
    return ways
