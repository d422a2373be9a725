"""The programs by brute force, and a small model whose answers are known."""

import numpy as np
from scipy.optimize import linprog

import featcal.robust

BOX = {"a": (0, 1), "b": (0, 1)}
DESIGN = {"limit": 1.3, "guard": 0.9}
AS_GIVEN = {"presolve": False}


def supremum_rows(data_sets):
    """|weighted - observed distribution function| at every value of either sample."""
    rows, targets = [], []
    for observed, simulated in data_sets:
        for x, y in zip(observed.T, simulated.T, strict=True):
            for value in np.union1d(x, y):
                rows.append(np.sqrt(len(x)) * (y <= value))
                targets.append(np.sqrt(len(x)) * np.mean(x <= value))
    rows, targets = np.array(rows), np.array(targets)
    return np.vstack([rows, -rows]), np.concatenate([targets, -targets])


def brute_degree(*data_sets):
    rows, targets = supremum_rows(data_sets)
    k = rows.shape[1]
    with_q = np.column_stack([rows, -np.ones(len(rows))])
    return linprog([0] * k + [1], with_q, targets, [[1] * k + [0]], [1], options=AS_GIVEN).fun


def brute_minimum(observed, simulated, costs, limit):
    rows, targets = supremum_rows([(observed, simulated)])
    return linprog(
        costs, rows, targets + limit, np.ones((1, len(costs))), [1], options=AS_GIVEN
    ).fun


def shifted(inputs, params):
    return np.column_stack([params["shift"] + inputs["a"], inputs["b"]])


def margins(inputs, params, design):
    return {
        "high": params["shift"] + inputs["a"] - design["limit"],
        "wide": inputs["b"] - design["guard"],
    }


def true_inputs(n, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.beta(2, 1.2, n)
    return {"a": a, "b": 0.3 * a + 0.7 * rng.beta(1, 2, n)}


def observed_runs(n=30, seed=0):
    return shifted(true_inputs(n, seed), {"shift": 1.0})


def calibrate(model=shifted, observed=None, candidates=None, inputs=BOX, **options):
    observed = observed_runs() if observed is None else observed
    if candidates is None:
        candidates = [{"shift": shift} for shift in (0.0, 0.9, 1.0, 1.3, 2.5)]
    options = {"n_baseline": 300, "workers": 1} | options
    return featcal.robust.calibrate_robust(model, observed, candidates, inputs, **options)
