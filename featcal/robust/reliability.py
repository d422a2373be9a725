"""Failure probabilities, severity and representative failing inputs of a design (section 9)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.execution import Executor, Failure
from featcal.robust.baseline import FAILING_COLUMNS
from featcal.robust.bounds import Bounds, Intervals, intervals_of, solve_each, tabulate
from featcal.robust.members import Member, Quantities
from featcal.robust.model import InputFunction
from featcal.robust.ranking import rank_by_effect

OVERALL = "any"
# The paper's levels: a notable best-case failure probability, and a heavy weight.
_NOTABLE, _HEAVY = 0.1, 0.05
_HEAVIEST = 5


@dataclass(frozen=True, eq=False, repr=False)
class Reliability:
    """What `assess_reliability` returns.

    Attributes:
        design: The one that was assessed.
        failure: Bounds on each requirement's probability of g >= 0, and on that of "any" of them.
        severity: Bounds on the expectation of max(g, 0).
        ranking: The parameters, by their effect on the bounds of "any".
        failing_inputs: The heavy failing points of the distributions that attain those bounds.
    """

    design: dict[str, Any] | None
    failure: Bounds
    severity: Bounds
    ranking: pd.DataFrame
    failing_inputs: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The bounds on failure and severity side by side, a row for each requirement."""
        failure, severity = self.failure.table, self.severity.table
        columns = {f"failure_{side}": failure[side] for side in ("lower", "upper")}
        columns |= {f"severity_{side}": severity[side] for side in ("lower", "upper")}
        unsolved = np.fmax(failure["unsolved"], severity["unsolved"].reindex(failure.index))
        table = pd.DataFrame(columns | {"unsolved": unsolved.astype(int)}, index=failure.index)
        return table.rename_axis("requirement")

    def __repr__(self) -> str:
        return self.table.to_string()


@dataclass(frozen=True)
class _Assessment:
    failure: Intervals
    severity: Intervals
    failing: list[dict[str, Any]]


def fails_any(margins: Quantities) -> FloatArray:
    return (np.array(list(margins.values())) >= 0).any(axis=0).astype(float)


def assess(
    members: Sequence[Member], candidates: pd.DataFrame, requirements: InputFunction, pool: Executor
) -> Reliability:
    def task(member: Member) -> _Assessment:
        margins = member.evaluate(requirements)
        if OVERALL in margins:
            raise InputError(f"A requirement cannot be called {OVERALL!r}: that names them all.")
        program = member.program()
        failures = {name: (values >= 0).astype(float) for name, values in margins.items()}
        failure = solve_each(program, failures | {OVERALL: fails_any(margins)}, member.limit)
        excesses = {name: np.maximum(values, 0.0) for name, values in margins.items()}
        severity = solve_each(program, excesses, member.limit)
        failing = []
        if not isinstance(overall := failure[OVERALL], Failure):
            for case, optimum in zip(("best", "worst"), overall, strict=True):
                failing += _failing(member, margins, case, optimum.weights)
        return _Assessment(intervals_of(failure), intervals_of(severity), failing)

    found = pool.collect(task, members, "Failure bounds")
    failure = tabulate(members, [f if isinstance(f, Failure) else f.failure for f in found])
    severity = tabulate(members, [f if isinstance(f, Failure) else f.severity for f in found])
    each = failure.by_candidate
    overall = each[(each["quantity"] == OVERALL) & (each["status"] == "ok")].set_index("candidate")
    ranking = rank_by_effect(candidates.loc[overall.index], overall["lower"], overall["upper"])
    points = pd.DataFrame(
        [row for f in found if not isinstance(f, Failure) for row in f.failing],
        columns=[*FAILING_COLUMNS, *members[0].baseline.box.names],
    )
    representative = _representative(points, overall)
    return Reliability(requirements.design, failure, severity, ranking, representative)


def _failing(
    member: Member, margins: Quantities, case: str, weights: FloatArray
) -> list[dict[str, Any]]:
    """The heavy failing runs, and the heaviest few in any event."""
    weights = weights * fails_any(margins)
    count = max(_HEAVIEST, int((weights > _HEAVY).sum()))
    runs = [run for run in np.argsort(-weights, kind="stable")[:count] if weights[run] > 1e-9]
    inputs = member.baseline.columns_at(member.points[runs])
    rows = []
    for place, run in enumerate(runs):
        broken = " + ".join(name for name, values in margins.items() if values[run] >= 0)
        row = dict(zip(FAILING_COLUMNS, (member.row, case, weights[run], broken), strict=True))
        rows.append(row | {name: inputs[name][place] for name in member.baseline.box.names})
    return rows


def _representative(points: pd.DataFrame, overall: pd.DataFrame) -> pd.DataFrame:
    """The paper's choice: heavy points of the best case, where even that fails notably often.

    If no candidate is so bad, the worst case shows how the design can fail.
    """
    is_notable = points["candidate"].isin(overall.index[overall["lower"] > _NOTABLE])
    chosen = points[is_notable & (points["case"] == "best")]
    if chosen.empty:
        chosen = points[points["case"] == "worst"]
    is_heavy = chosen["probability_weight"] > _HEAVY
    chosen = chosen[is_heavy] if is_heavy.any() else chosen
    chosen = chosen.sort_values("probability_weight", ascending=False, kind="stable")
    return chosen.reset_index(drop=True)
