"""Optimising a design by Kiefer-Wolfowitz coordinate descent (Algorithm 2).

The objective is the largest, over the eligible candidates, of the least ("best_case") or the
greatest ("worst_case") eligible failure probability. Every design is run on the same baseline
points and random streams, so a finite difference holds no sampling noise of its own.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from featcal.core.checks import check_count, check_known, check_positive, is_real
from featcal.core.errors import InputError, SimulatorError, unknown_name
from featcal.core.progress import progress_bar
from featcal.execution import Executor, Failure
from featcal.robust.members import Member
from featcal.robust.model import InputFunction
from featcal.robust.program import Optimum
from featcal.robust.reliability import Reliability, fails_any

OBJECTIVES = ("best_case", "worst_case")
MAX_ITERATIONS = 10_000
# A widened perturbation stops short of changing a variable's sign.
_WIDEST = 0.5
Design = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Optimisation:
    """What `optimise_design` returns.

    Attributes:
        objective: "best_case" or "worst_case".
        start: The first design.
        design: The last.
        history: The objective after each iteration.
        path: The designs, row for row.
        skipped: The steps that were lost to a failure.
        reliability: That of `design`.
    """

    objective: str
    start: Design
    design: Design
    history: pd.DataFrame
    path: pd.DataFrame
    skipped: list[str]
    reliability: Reliability

    @property
    def start_value(self) -> float:
        """The objective at `start`."""
        return float(self.history["objective"].iloc[0])

    @property
    def value(self) -> float:
        """The objective at `design`."""
        return float(self.history["objective"].iloc[-1])

    def __repr__(self) -> str:
        designs = pd.DataFrame({"start": self.start, "optimised": self.design})
        return f"{self.objective}: {self.start_value:.4g} to {self.value:.4g}\n{designs}"


class Objective:
    """Only the largest candidate matters, so the last leader goes first and sets a bar."""

    def __init__(
        self, members: Sequence[Member], requirements: InputFunction, name: str, pool: Executor
    ) -> None:
        self._members, self._pool, self._sign = members, pool, 1 if name == "best_case" else -1
        self._task = partial(_contest, requirements, self._sign)
        self._near: list[Optimum | None] = [None] * len(members)
        self._leader = 0

    def __call__(self, designs: Sequence[Design]) -> list[float | Failure]:
        values: list[float | Failure] = [-math.inf] * len(designs)
        others = [place for place in range(len(self._members)) if place != self._leader]
        for places in ([self._leader], others):
            jobs = [
                (which, place, bar)
                for which, bar in enumerate(values)
                for place in places
                if not isinstance(bar, Failure)
            ]
            items = [(self._members[p], designs[w], self._near[p], bar) for w, p, bar in jobs]
            outcomes = self._pool.collect(self._task, items)
            for (which, place, _), outcome in zip(jobs, outcomes, strict=True):
                best = values[which]
                if isinstance(outcome, Failure):
                    number = self._members[place].row + 1
                    values[which] = Failure(f"candidate {number}: {outcome.reason}")
                elif outcome is not None and not isinstance(best, Failure):
                    self._near[place] = outcome
                    if (value := self._sign * outcome.value) > best:
                        values[which], self._leader = value, place
        # Rounding keeps the solver's last digits from steering the search.
        return [v if isinstance(v, Failure) else round(v, 7) + 0.0 for v in values]


def _contest(
    requirements: InputFunction, sign: int, job: tuple[Member, Design, Optimum | None, float]
) -> Optimum | None:
    """One candidate's failure probability under one design, unless it cannot pass the bar."""
    member, design, near, bar = job
    costs, program = sign * fails_any(member.evaluate(requirements, design)), member.program()
    if near is not None:
        lower, upper = program.bracket(costs, member.limit, near)
        if (upper if sign > 0 else -lower) <= bar:
            return None
    enough = math.inf if sign > 0 else -bar
    optimum = program.minimise(costs, member.limit, enough=enough, near=near)
    # Weights of a solve that stopped early may lie outside the band.
    return None if optimum.value > enough else optimum


@dataclass(frozen=True)
class Variable:
    """Steps are shares of `scale`, since design variables differ in size."""

    name: str
    scale: float
    low: float
    high: float

    def moved(self, design: Design, share: float) -> Design:
        value = min(max(design[self.name] + share * self.scale, self.low), self.high)
        return design | {self.name: value}


@dataclass(frozen=True)
class Schedule:
    objective: str
    iterations: int
    step: float
    perturbation: float

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise unknown_name("objective", self.objective, OBJECTIVES)
        count = check_count(self.iterations, "iterations", maximum=MAX_ITERATIONS)
        object.__setattr__(self, "iterations", count)
        check_positive(self.step, "step")
        check_positive(self.perturbation, "perturbation")


def design_variables(start: Design, bounds: Mapping[str, Any] | None) -> list[Variable]:
    """Numbers are varied, unless their bounds are equal; anything else stays as it is."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must be a dict of (low, high) by name, not {bounds!r}.")
    numeric = [name for name, value in start.items() if is_real(value)]
    check_known("numeric design variable", bounds or {}, numeric)
    variables = []
    for name in numeric:
        pair = (bounds or {}).get(name, (-math.inf, math.inf))
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and all(map(is_real, pair))):
            raise InputError(f"The bounds of {name!r} must be (low, high), not {pair!r}.")
        low, high = pair
        if not (math.isfinite(start[name]) and low <= start[name] <= high):
            raise InputError(f"{name} starts at {start[name]}, outside its bounds {tuple(pair)}.")
        if low < high:
            scale = abs(start[name]) or (high - low if math.isfinite(high - low) else 1.0)
            variables.append(Variable(name, scale, low, high))
    if not variables:
        raise InputError("The design has no numeric variable to optimise.")
    return variables


def descend(
    objective: Objective,
    start: Design,
    variables: Sequence[Variable],
    schedule: Schedule,
    progress: bool,
) -> tuple[list[Design], list[float], list[str]]:
    """The design and the objective after each iteration, and the steps lost to failures.

    Ties in the data make the objective a staircase, on which the paper's search can stall. So
    after an iteration that gains nothing, the search goes on from the best design that it probed,
    or if none was better, with perturbations twice as wide.
    """
    (value,) = objective([start])
    if isinstance(value, Failure):
        raise SimulatorError(f"The starting design cannot be evaluated: {value.reason}")
    designs, values, skipped, widening = [start], [value], [], 1.0
    with progress_bar("Design", schedule.iterations * len(variables), progress) as advance:
        for iteration in range(1, schedule.iterations + 1):
            if values[-1] == 0:
                break
            width = schedule.perturbation / iteration**0.25
            width = max(width, min(widening * width, _WIDEST))
            design, probes = designs[-1], [(values[-1], designs[-1])]
            for variable in variables:
                up, down = variable.moved(design, width), variable.moved(design, -width)
                above, below = objective([up, down])
                if isinstance(above, Failure) or isinstance(below, Failure):
                    reason = next(v.reason for v in (above, below) if isinstance(v, Failure))
                    skipped.append(f"iteration {iteration}, {variable.name}: {reason}")
                elif above != below:
                    span = (up[variable.name] - down[variable.name]) / variable.scale
                    slope = (above - below) / span
                    design = variable.moved(design, -schedule.step / iteration * slope)
                    probes += [(above, up), (below, down)]
                advance(1)
            (value,) = objective([design])
            if isinstance(value, Failure):
                skipped.append(f"iteration {iteration}, undone: {value.reason}")
            if isinstance(value, Failure) or value >= values[-1]:
                value, design = min(probes, key=lambda probe: probe[0])
                widening *= 2 if value == values[-1] else 1
            designs.append(design)
            values.append(value)
    return designs, values, skipped


def optimisation_warnings(optimisation: Optimisation) -> list[str]:
    warnings = []
    if optimisation.skipped:
        warnings.append(
            f"The design search lost {len(optimisation.skipped):,} steps to failures. "
            f"The first was at {optimisation.skipped[0]}"
        )
    if optimisation.start_value == 0 and optimisation.objective == "best_case":
        warnings.append(
            "The best-case failure probability is 0 at the starting design, so it gives the search "
            "no direction. Try the worst_case objective."
        )
    elif optimisation.value == 1 and optimisation.objective == "worst_case":
        warnings.append(
            "The worst-case failure probability is 1 all around the starting design, so it gives "
            "the search no direction. Optimise the best case first, and start from that design."
        )
    elif optimisation.value == optimisation.start_value > 0:
        warnings.append(
            "The design search found nothing better than its start. Try a larger perturbation, "
            "another step, or the other objective."
        )
    return warnings
