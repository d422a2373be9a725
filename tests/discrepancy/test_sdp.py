from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from featcal.core.quantity import as_quantity
from featcal.discrepancy.moments import Moments, make_basis
from featcal.discrepancy.sdp import MomentProblem

cvxpy = pytest.importorskip("cvxpy")
OUTPUTS = np.random.default_rng(0).gamma(4, 2, 60)
TOP = 40.0


def region(basis):
    values = basis.evaluate(OUTPUTS)
    return values.mean(axis=1), np.diag(3 * values.std(axis=1) / np.sqrt(len(OUTPUTS)))


def solve(basis, centre, factor):
    bounds = MomentProblem(basis.pieces()).bounds(centre, factor)
    assert bounds.status == "ok"
    return [basis.from_objective(end) for end in (bounds.lower, bounds.upper)]


@pytest.mark.parametrize(
    ("quantity", "moments"),
    [
        ("mean", Moments()),
        ("mean", Moments(powers=10, root=10)),
        ("mean", Moments(powers=2, root=5)),
        ("mean", Moments(powers=0, thresholds=5)),
        ("mean", Moments(thresholds=[4.0, 9.0])),
        ("above:12", Moments()),
        ("at_most:5", Moments(powers=0, thresholds=3)),
    ],
)
def test_bounds_match_the_best_distribution_on_a_fine_grid(quantity, moments):
    basis = make_basis(moments, as_quantity(quantity), (0.0, TOP), OUTPUTS)
    centre, factor = region(basis)
    unit, steps = np.linspace(0, 1, 600), np.array(basis.thresholds)
    grid = np.concatenate([TOP * unit, TOP * unit**basis.root, steps, steps + 1e-9])
    functions = [(grid / TOP) ** (k / moments.root) for k in range(1, moments.powers + 1)]
    functions += [grid <= step for step in steps]
    mass = cvxpy.Variable(len(grid), nonneg=True)
    misses = np.linalg.solve(factor, np.array(functions) - centre[:, None]) @ mass
    value = {"mean": grid, "above:12": grid > 12, "at_most:5": grid <= 5}[quantity] @ mass
    expected = [
        cvxpy.Problem(goal(value), [cvxpy.sum(mass) == 1, cvxpy.norm(misses) <= 1]).solve(
            "CLARABEL"
        )
        for goal in (cvxpy.Minimize, cvxpy.Maximize)
    ]
    np.testing.assert_allclose(solve(basis, centre, factor), expected, atol=1e-3)


@pytest.mark.parametrize(("powers", "root"), [(3, 2), (2, 3)])
def test_the_upper_bound_is_the_papers_program_with_its_corrections(powers, root):
    basis = make_basis(Moments(powers=powers, root=root), as_quantity("mean"), (0, TOP), OUTPUTS)
    centre, factor = region(basis)
    degree = max(powers, root)
    kappa, weights = cvxpy.Variable(), cvxpy.Variable(powers)
    gram = cvxpy.Variable((degree + 1, degree + 1), PSD=True)
    terms = [kappa, *(weights[k] for k in range(powers)), *[0] * (degree - powers)]
    terms[root] = terms[root] - 1
    sums = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    constraints = [
        cvxpy.sum(cvxpy.multiply(sums == total, gram))
        == sum(terms[r] * comb(degree - r, total // 2 - r) for r in range(total // 2 + 1))
        * (1 - total % 2)
        for total in range(2 * degree + 1)
    ]
    cost = kappa + centre @ weights + cvxpy.norm(cvxpy.multiply(np.diag(factor), weights))
    expected = TOP * cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve("CLARABEL")
    assert solve(basis, centre, factor)[1] == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def second_moment_problem():
    """Bounds E t^2 on [0, 1] from E t alone."""
    basis = make_basis(Moments(powers=1, root=2), as_quantity("mean"), (0, 1), OUTPUTS)
    return MomentProblem(basis.pieces())


@settings(max_examples=25)
@given(centre=st.floats(0.05, 0.95), radius=st.floats(0, 0.3))
def test_jensens_inequality_is_recovered_and_never_undercut(second_moment_problem, centre, radius):
    bounds = second_moment_problem.bounds(np.array([centre]), np.array([[radius]]))
    lower, upper = max(centre - radius, 0) ** 2, min(centre + radius, 1)
    assert lower - 1e-6 <= bounds.lower <= lower + 1e-14
    assert upper - 1e-14 <= bounds.upper <= upper + 1e-6


def test_a_negative_variance_is_infeasible_and_the_next_region_is_still_solved():
    basis = make_basis(Moments(powers=2, root=1), as_quantity("mean"), (0, 1), OUTPUTS)
    problem = MomentProblem(basis.pieces())
    impossible = problem.bounds(np.array([0.5, 0.2]), 0.01 * np.eye(2))
    assert impossible.status == "infeasible"
    assert np.isnan([impossible.lower, impossible.upper]).all()
    assert problem.bounds(np.array([0.5, 0.3]), 0.01 * np.eye(2)).upper == pytest.approx(0.51)


@pytest.mark.parametrize("trouble", ["raises", "stops early"])
def test_a_failed_solve_is_not_an_answer(second_moment_problem, monkeypatch, trouble):
    real_solve = cvxpy.Problem.solve

    def solve_badly(problem, **options):
        if trouble == "raises":
            raise cvxpy.SolverError
        return real_solve(problem, max_iter=1, **options)

    region = np.array([0.5]), np.array([[0.1]])
    assert second_moment_problem.bounds(*region).status == "ok"
    monkeypatch.setattr(cvxpy.Problem, "solve", solve_badly)
    bounds = second_moment_problem.bounds(*region)
    assert bounds.status == "failed"
    assert np.isnan([bounds.lower, bounds.upper]).all()
