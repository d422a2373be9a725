"""The paper's semidefinite program (10): the extremes of E f(Y) given a region for E g(Y).

For the region {centre + factor @ z : |z| <= 1}, the largest E f(Y) is the least value of

    kappa + centre . lambda + |factor' lambda|   such that   kappa + g(t) . lambda - f(t) >= 0

for every t. On each piece that is a polynomial, which is non-negative on [-1, 1] exactly if it is
s0 + (1 - t^2) s1 for sums of squares s0 and s1. This is (10) with the elementwise product in the
norm and degree max(m, m~), in Chebyshev polynomials, which stay well conditioned at degree 12.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from featcal.core.checks import FloatArray
from featcal.core.errors import import_extra
from featcal.discrepancy.moments import Piece

# How far, as a share of the objective's range, a solution may break its constraint.
_MOST_VIOLATION = 1e-4
_NO_DISTRIBUTION = "no distribution on the support has moments in the confidence region"


@dataclass(frozen=True)
class Bounds:
    lower: float = np.nan
    upper: float = np.nan
    status: str = "ok"
    reason: str = ""


class MomentProblem:
    """Compiled once, then solved for any number of regions."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        cvxpy = self._cvxpy = import_extra("cvxpy", "discrepancy")
        import_extra("clarabel", "discrepancy")
        count, size = pieces[0].moments.shape
        half = max(size // 2, 1)
        self._centre = cvxpy.Parameter(count)
        self._factor = cvxpy.Parameter((count, count))
        self._sign = cvxpy.Parameter()
        self._kappa, self._lambda = cvxpy.Variable(), cvxpy.Variable(count)
        self._series = []
        constraints = []
        squares = (_square_map(half + 1, [1.0], half), _square_map(half, [0.5, 0, -0.5], half))
        for piece in pieces:
            convert = _to_chebyshev(piece, 2 * half + 1)
            one, moments = convert[:, 0], convert @ piece.moments.T
            objective = convert @ piece.objective
            self._series.append((moments, objective))
            grams = [cvxpy.Variable((side, side), PSD=True) for side in (half + 1, half)]
            certificate = sum(
                square @ cvxpy.vec(gram, order="C")
                for square, gram in zip(squares, grams, strict=True)
            )
            slack = self._kappa * one + moments @ self._lambda - self._sign * objective
            constraints.append(slack == certificate)
        cost = self._kappa + self._centre @ self._lambda + cvxpy.norm(self._factor.T @ self._lambda)
        self._problem = cvxpy.Problem(cvxpy.Minimize(cost), constraints)

    def bounds(self, centre: FloatArray, factor: FloatArray) -> Bounds:
        self._centre.value, self._factor.value = centre, factor
        extremes = []
        for sign in (-1.0, 1.0):
            outcome = self._maximum(sign)
            if isinstance(outcome, Bounds):
                return outcome
            extremes.append(sign * outcome)
        lower, upper = extremes
        if lower > upper + 1e-12:  # both bounds are proved, so nothing lies between them
            return Bounds(status="infeasible", reason=_NO_DISTRIBUTION)
        return Bounds(min(lower, upper), upper)

    def _maximum(self, sign: float) -> float | Bounds:
        """A proved upper bound on E sign x f(Y), or why there is none."""
        self._sign.value = sign
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(solver="CLARABEL", warm_start=False)
        except self._cvxpy.SolverError:
            return Bounds(status="failed", reason="the solver failed on the moment problem")
        status = self._problem.status
        if status in ("unbounded", "unbounded_inaccurate"):
            return Bounds(status="infeasible", reason=_NO_DISTRIBUTION)
        if status not in ("optimal", "optimal_inaccurate"):
            return Bounds(status="failed", reason=f"the solver stopped with status {status}")

        # The solver's kappa is replaced by the least that makes its lambda exactly feasible.
        weights = self._lambda.value
        kappa = max(_highest(sign * f - g @ weights) for g, f in self._series)
        if not abs(kappa - self._kappa.value) <= _MOST_VIOLATION:
            return Bounds(status="failed", reason="the solver's answer was not accurate enough")
        spread = np.linalg.norm(self._factor.value.T @ weights)
        return float(kappa + self._centre.value @ weights + spread)


def _to_chebyshev(piece: Piece, size: int) -> FloatArray:
    """Takes coefficients of powers of t to those of Chebyshev polynomials over the piece."""
    t = Polynomial([(piece.start + piece.end) / 2, (piece.end - piece.start) / 2])
    series = [(t**power).convert(kind=Chebyshev).coef for power in range(len(piece.objective))]
    return np.array([np.pad(terms, (0, size - len(terms))) for terms in series]).T


def _square_map(side: int, multiplier: list[float], half: int) -> FloatArray:
    """Takes a flattened Gram matrix Q to the series of multiplier x sum Q_ij T_i T_j."""
    basis = np.eye(side)
    series = [chebyshev.chebmul(multiplier, chebyshev.chebmul(a, b)) for a in basis for b in basis]
    return np.array([np.pad(terms, (0, 2 * half + 1 - len(terms))) for terms in series]).T


def _highest(series: FloatArray) -> float:
    """The maximum of a Chebyshev series on [-1, 1]."""
    slope = chebyshev.chebder(series)
    turns = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-13 * np.abs(slope).max()))
    return float(chebyshev.chebval(np.append(np.clip(turns.real, -1, 1), [-1, 1]), series).max())
