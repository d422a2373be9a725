"""Bounds on expectations over the eligible weights and the eligible candidates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from featcal.core.checks import check_count
from featcal.core.errors import InputError, SimulatorError
from featcal.execution import Executor, Failure
from featcal.robust.highs import SolveError
from featcal.robust.members import Member, Quantities
from featcal.robust.program import Optimum, WeightProgram

Intervals = dict[str, tuple[float, float] | Failure]


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Bounds on expectations, over the eligible candidates and distributions.

    Attributes:
        table: A row for each quantity: `lower`, `upper`, and the number of eligible candidates left
            `unsolved`, which the bounds do not cover.
        by_candidate: A row for each quantity and eligible `candidate` (a row of the result's
            table), with its own `lower`, `upper`, `status` and `reason`.
    """

    table: pd.DataFrame
    by_candidate: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string()


def bound_quantities(
    members: Sequence[Member], quantities: Callable[[Member], Quantities], pool: Executor
) -> Bounds:
    def task(member: Member) -> Intervals:
        return intervals_of(solve_each(member.program(), quantities(member), member.limit))

    return tabulate(members, pool.collect(task, members, "Bounds"))


def solve_each(
    program: WeightProgram, quantities: Quantities, limit: float
) -> dict[str, tuple[Optimum, Optimum] | Failure]:
    """For each quantity, the least expectation of it and of its negative."""
    solved: dict[str, tuple[Optimum, Optimum] | Failure] = {}
    for name, values in quantities.items():
        try:
            solved[name] = program.minimise(values, limit), program.minimise(-values, limit)
        except SolveError as error:
            solved[name] = Failure(str(error))
    return solved


def intervals_of(solved: Mapping[str, tuple[Optimum, Optimum] | Failure]) -> Intervals:
    return {
        name: pair if isinstance(pair, Failure) else (pair[0].value, 0.0 - pair[1].value)
        for name, pair in solved.items()
    }


def tabulate(members: Sequence[Member], outcomes: Sequence[Intervals | Failure]) -> Bounds:
    names = {name: None for found in outcomes if not isinstance(found, Failure) for name in found}
    rows = []
    for member, found in zip(members, outcomes, strict=True):
        if isinstance(found, Failure) and not names:
            raise SimulatorError(f"Every eligible candidate failed. The first: {found.reason}")
        for name in names:
            missing = Failure(f"nothing called {name!r} was returned")
            interval = found if isinstance(found, Failure) else found.get(name, missing)
            if isinstance(interval, Failure):
                rows.append((member.row, name, np.nan, np.nan, "failed", interval.reason))
            else:
                rows.append((member.row, name, *interval, "ok", ""))
    each = pd.DataFrame(
        rows, columns=["candidate", "quantity", "lower", "upper", "status", "reason"]
    )
    table = (
        each.assign(unsolved=each["status"] != "ok")
        .groupby("quantity", sort=False)
        .agg({"lower": "min", "upper": "max", "unsolved": "sum"})
    )
    return Bounds(table, each)


def unsolved_warning(bounds: Bounds, what: str) -> str | None:
    failed = bounds.by_candidate[bounds.by_candidate["status"] != "ok"]
    if failed.empty:
        return None
    return (
        f"The bounds on {what} leave out {failed['candidate'].nunique():,} of "
        f"{bounds.by_candidate['candidate'].nunique():,} eligible candidates, and may be too "
        f"narrow. The first reason: {failed['reason'].iloc[0]}"
    )


def checked_orders(orders: Sequence[int]) -> list[int]:
    if not isinstance(orders, list | tuple | range) or not orders:
        raise InputError(
            f"The orders of the moments must be a list such as [1, 2], not {orders!r}."
        )
    return [check_count(order, "The order of a moment") for order in orders]


def moment_values(member: Member, orders: Sequence[int]) -> Quantities:
    """Raw moments of each numeric input, and the probability of each category."""
    inputs, found = member.baseline.columns_at(member.points), {}
    for name, dimension in member.baseline.box.dimensions.items():
        for category in dimension.categories:
            found[f"P({name} = {category})"] = (inputs[name] == category).astype(float)
        for order in () if dimension.categories else orders:
            label = f"E[{name}]" if order == 1 else f"E[{name}^{order}]"
            with np.errstate(over="raise"):
                found[label] = inputs[name].astype(float) ** order
    return found
