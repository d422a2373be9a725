"""The linear programs over one candidate's weights: (10) and (11) in Bai, Huang and Lam.

In full they have a dense row for every cell and a column for every simulated run, but most optima
touch few of either. So HiGHS solves a small part while the most violated rows and the most
promising columns are added, and gets the whole program only if the part grows large.

No answer rests on the solver's word. Its weights give an upper bound and its multipliers a lower
one, both computed here on the whole program, and the two must meet.
"""

import contextlib
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from featcal.core.checks import FloatArray
from featcal.robust.band import Band, Cells, Indices
from featcal.robust.highs import TOLERANCE, PartialProgram, Solution, SolveError, solve_whole

# How far apart the bounds on an answer may be: in q, or as a share of the costs' range.
ACCURACY = 2e-8
_NEW_COLUMNS = 32
_STRETCHES = 4
_MIN_ROW_LIMIT = 300
_CELLS_PER_ROW = 8
# A band this narrow is touched in hundreds of places, so growing the part is wasted work.
_NARROW = 0.5


@dataclass(frozen=True)
class Optimum:
    """`weights` has one entry a simulated run, and `multipliers` one a constraint."""

    value: float
    weights: FloatArray
    multipliers: FloatArray


class WeightProgram:
    """One candidate's programs; `cells` is (features, runs)."""

    def __init__(self, band: Band, cells: Cells) -> None:
        self._band, self._cells = band, cells
        self._feasible: dict[float, Optimum] = {}

    def degree(self) -> Optimum:
        """The smallest q whose band holds some weighting of the runs."""
        return self._optimise(None, 0.0)

    def fits(self, limit: float) -> bool:
        """Whether the degree is at most `limit`, which is much quicker to learn."""
        if limit not in self._feasible:
            self._feasible[limit] = self._optimise(None, limit, enough=limit + ACCURACY)
        return self._feasible[limit].value <= limit + ACCURACY

    def minimise(
        self,
        costs: FloatArray,
        limit: float,
        *,
        enough: float = math.inf,
        near: Optimum | None = None,
    ) -> Optimum:
        """The least weighted cost within the band of half-width `limit`.

        Stops with a lower bound above `enough` on finding one. `near` is the optimum of similar
        costs within the same band.
        """
        if near is None:
            if not self.fits(limit):
                raise SolveError(f"Infeasible: no weights come within {limit:.6g} of the data.")
            near = self._feasible[limit]
        low, span = costs.min(), np.ptp(costs)
        if span == 0:
            return Optimum(float(low), near.weights, np.zeros_like(near.multipliers))
        found = self._optimise((costs - low) / span, limit, (enough - low) / span, near)
        # Rounded, so that a probability of 0 or 1 is exactly that.
        value = low + span * round(found.value, 12)
        return Optimum(float(value), found.weights, span * found.multipliers)

    def bracket(self, costs: FloatArray, limit: float, near: Optimum) -> tuple[float, float]:
        """Bounds on `minimise(costs, limit)` from another optimum, with nothing solved."""
        prices = costs + self._band.penalty(self._band.number(self._cells), near.multipliers)
        return prices.min() - limit * near.multipliers.sum(), float(costs @ near.weights)

    def _optimise(
        self,
        costs: FloatArray | None,
        limit: float,
        enough: float = math.inf,
        near: Optimum | None = None,
    ) -> Optimum:
        positions = self._band.number(self._cells)
        most_rows = max(_MIN_ROW_LIMIT, self._band.counts.size // _CELLS_PER_ROW)
        with contextlib.suppress(SolveError):  # the whole program gets the last word
            if found := self._grow(positions, costs, limit, enough, near, most_rows):
                return found
        solution = solve_whole(self._band, positions, costs, limit)
        lower, upper, _, _ = self._check(positions, costs, limit, solution)
        whole = Optimum(upper, solution.weights, solution.multipliers)
        if upper - lower <= ACCURACY:
            return whole
        # The sparse form's small errors add up along its chains; the dense rows have none.
        if found := self._grow(positions, costs, limit, enough, whole, math.inf):
            return found
        raise SolveError(f"HiGHS stopped between the bounds {lower:.9g} and {upper:.9g}.")

    def _grow(
        self,
        positions: Indices,
        costs: FloatArray | None,
        limit: float,
        enough: float,
        near: Optimum | None,
        most_rows: float,
    ) -> Optimum | None:
        n_runs = positions.shape[1]
        if near is None:
            columns = np.unique(np.linspace(0, n_runs - 1, _NEW_COLUMNS).astype(np.intp))
            excess = self._band.excess(positions, np.full(n_runs, 1 / n_runs))
            rows = self._worst_rows(excess - limit)
        else:
            rows, columns = np.flatnonzero(near.multipliers), np.flatnonzero(near.weights)
        part = PartialProgram(self._band, positions, costs, limit)
        while (len(rows) or len(columns)) and len(part.rows) + len(rows) <= most_rows:
            part.grow(rows, columns)
            solution = part.solve()
            lower, upper, excess, prices = self._check(positions, costs, limit, solution)
            if upper - lower <= ACCURACY or lower > enough:
                value = upper if upper - lower <= ACCURACY else lower
                return Optimum(value, solution.weights, solution.multipliers)
            if not limit and solution.q < _NARROW and 6 * len(part.rows) > most_rows:
                return None
            excess[part.rows] = 0.0
            rows = self._worst_rows(excess - solution.q)
            cheaper = np.flatnonzero(prices < prices[part.columns].min() - TOLERANCE)
            columns = cheaper[np.argsort(prices[cheaper], kind="stable")[:_NEW_COLUMNS]]
        return None

    def _check(
        self, positions: Indices, costs: FloatArray | None, limit: float, solution: Solution
    ) -> tuple[float, float, FloatArray, FloatArray]:
        """Bounds on the whole program's optimum, each row's excess and each column's price."""
        held = np.flatnonzero(solution.weights)
        excess = self._band.excess(positions[:, held], solution.weights[held])
        prices = self._band.penalty(positions, solution.multipliers)
        total = solution.multipliers.sum()
        if costs is None:
            lower = limit + max(0.0, prices.min() - limit * total) / max(1.0, total)
            return lower, max(float(excess.max()), limit), excess, prices
        prices += costs
        upper = costs @ solution.weights if excess.max() <= limit + ACCURACY else math.inf
        return prices.min() - limit * total, float(upper), excess, prices

    def _worst_rows(self, violation: FloatArray) -> Indices:
        """The worst row in each stretch of each feature: its neighbours say much the same."""
        by_feature = violation.reshape(self._band.counts.shape)
        starts = self._band.width * np.arange(self._band.n_features)
        edges = np.unique(np.linspace(0, self._band.width, _STRETCHES + 1).astype(np.intp))
        worst = np.concatenate(
            [starts + low + by_feature[:, low:high].argmax(axis=1) for low, high in pairwise(edges)]
        )
        return worst[violation[worst] > TOLERANCE]
