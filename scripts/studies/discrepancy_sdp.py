"""The moment bounds of the semidefinite program, against the best distribution on a fine grid."""

import argparse

import cvxpy
import numpy as np
from scipy.special import chdtri

from featcal.core.quantity import as_quantity
from featcal.core.streams import stream
from featcal.discrepancy.moments import MomentBasis, Moments, make_basis
from featcal.discrepancy.sdp import MomentProblem
from featcal.simulators.call_centre import CallCentreSystem

SUPPORT = (0.0, 100.0)
CASES = [
    ("mean", Moments(powers=3, root=2)),
    ("mean", Moments(powers=3, root=3)),
    ("mean", Moments(powers=6, root=6)),
    ("mean", Moments(powers=10, root=10)),
    ("mean", Moments(powers=2, root=4)),
    ("mean", Moments(powers=0, thresholds=8)),
    ("mean", Moments(thresholds=4)),
    ("above:10", Moments()),
]


def grid_bounds(
    basis: MomentBasis, centre: np.ndarray, factor: np.ndarray, size: int
) -> list[float]:
    """The primal problem, over distributions on a grid that has both sides of each threshold."""
    unit = np.linspace(0, 1, size // 2)
    steps = np.array(basis.thresholds)
    grid = np.concatenate([SUPPORT[1] * unit, SUPPORT[1] * unit**basis.root, steps, steps + 1e-9])
    mass = cvxpy.Variable(len(grid), nonneg=True)
    whitened = np.linalg.solve(factor, basis.evaluate(grid) - centre[:, None])
    constraints = [cvxpy.sum(mass) == 1, cvxpy.norm(whitened @ mass) <= 1]
    value = basis.quantity.score(grid) @ mass
    goals = (cvxpy.Minimize(value), cvxpy.Maximize(value))
    return [cvxpy.Problem(goal, constraints).solve(solver="CLARABEL") for goal in goals]


def largest_gap(quantity: str, moments: Moments, servers: list[int], size: int) -> float:
    """Regions are those of 50 observations, with independent moments and with full covariance."""
    gaps = []
    for count in servers:
        waits = CallCentreSystem()({"servers": count}, 50, stream(0, "truth", count))
        basis = make_basis(moments, as_quantity(quantity), SUPPORT, waits)
        values, problem = basis.evaluate(waits), MomentProblem(basis.pieces())
        covariance = np.cov(values) * chdtri(len(basis), 0.05) / len(waits)
        variances = np.diag(np.diag(covariance) + 1e-12)
        for shape in (variances, covariance + 0.02 * variances):
            centre, factor = values.mean(axis=1), np.linalg.cholesky(shape)
            bounds = problem.bounds(centre, factor)
            ours = [basis.from_objective(end) for end in (bounds.lower, bounds.upper)]
            gaps += list(np.subtract(ours, grid_bounds(basis, centre, factor, size)))
    return float(np.abs(gaps).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=4000)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    servers, size = ([15], 200) if options.quick else ([10, 15, 20, 25], options.grid)
    print("| quantity | powers | root | thresholds | largest gap |\n|---|---|---|---|---|")
    for quantity, moments in CASES[: 1 if options.quick else None]:
        gap = largest_gap(quantity, moments, servers, size)
        print(
            f"| {quantity} | {moments.powers} | {moments.root} | {moments.thresholds} | {gap:.1e} |"
        )


if __name__ == "__main__":
    main()
