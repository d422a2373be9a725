"""What can be said of a fit: whether it is resolved, and which guarantee it has."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.runs import Runs
from featcal.core.streams import stream
from featcal.execution import Failure
from featcal.inference.closing_in import ClosingIn
from featcal.inference.correction import part_at
from featcal.inference.ends import Ends
from featcal.inference.likelihood import Likelihood
from featcal.inference.problem import REPLICATES
from featcal.simulators.protocol import conditions_of, simulate

EXACT, APPROXIMATE = "exact", "approximate"

# A dozen runs vary less than a fifth as much as they should about once in 100,000 times.
_CLEARLY_NOISIER = 5.0
_WORTH_SAYING = 1.5  # times wider than closing in would make them


class Replicates(NamedTuple):
    """`runs` at the best point. The regression's residuals are `excess` times their own noise."""

    runs: Runs
    excess: float


def replicate(rounds: ClosingIn, best: FloatArray) -> Replicates:
    problem, part = rounds.problem, part_at(rounds.last.parts, best)
    if problem.simulator is None:
        assert problem.past is not None
        return Replicates(
            problem.past.runs[part.rows[part.fitted.neighbours(best, REPLICATES)]], 1.0
        )
    params = problem.space.records(problem.space.from_unit(best[None]))[0]
    task = partial(simulate, problem.simulator, params, REPLICATES, shape=problem.data.shape)
    runs = problem.run.one(task, stream(problem.run.seed, "replicates"))
    if isinstance(runs, Failure):
        return Replicates(problem.data.runs[:0], 1.0)
    # Under conditions they share one row, whose noise need not be typical.
    if (
        conditions_of(problem.simulator)
        or part.fitted.summaries is None
        or not len(part.fitted.seen)
    ):
        return Replicates(runs, 1.0)
    summaries, turn = part.fitted.summaries
    noise = (summaries(part.reader(problem.inputs(runs), 0)) @ turn).var(axis=0, ddof=1)
    variance = part.fitted.emulator(part.fitted.encoded(best[None])).variance[0]
    # The median, and no floor for ties: a summary with atoms or heavy tails is no sign of error.
    ratios = np.sqrt(variance[noise > 0] / noise[noise > 0])
    return Replicates(runs, float(np.median(ratios)) if len(ratios) else 1.0)


def is_among_runs(rounds: ClosingIn, likelihood: Likelihood) -> bool:
    is_known = likelihood.surface.is_known(likelihood.set.best[None])[0]
    return bool(is_known) and not rounds.last.has_grown


def why_unresolved(rounds: ClosingIn, likelihood: Likelihood, replicates: Replicates) -> str:
    """Empty if the search has converged."""
    last = rounds.last
    if rounds.is_refuted:
        return ""
    if not is_among_runs(rounds, likelihood):
        return "the data point beyond the runs that were made"
    if not last.is_resolved:
        return "the region was still shrinking when the runs or the rounds ran out"
    if replicates.excess > _CLEARLY_NOISIER and not last.misfit.is_gross:
        return "runs at one point differ far less than the regression can tell apart"
    return ""


def guarantee(
    rounds: ClosingIn, likelihood: Likelihood, ends: Ends, replicates: Replicates, reason: str
) -> dict[str, Any]:
    """As a result's fields. `reason` is why there are no tests, if there are none."""
    count, n_past, network = len(rounds.runs.points), rounds.n_past, rounds.network
    if network is None:
        runs = f"{count:,} runs" + f", {n_past:,} of them past ones" * (0 < n_past < count)
        why = f"{reason}, so a regression on {runs} stands in for fresh ones"
        return {"guarantee": APPROXIMATE, "why_approximate": why}
    n_guides, n_observed = len(rounds.guides), rounds.problem.data.count
    if network.pieces and n_guides == n_observed:
        why = (
            "the rounds closed in on the same data that are tested, so the test's level is "
            'measured, and not proved. guarantee="exact" keeps the two apart'
        )
        return {"guarantee": APPROXIMATE, "why_approximate": why}
    if network.pieces:
        how = (
            f"{n_guides} of the {n_observed:,} observed runs guided the rounds, and are not tested."
        )
    elif not rounds.is_held_to_box:
        how = "One round on the whole box was enough, so the network has not seen the data."
    else:
        how = "The network was trained on the whole box, and has not seen the data."
        if (wider := _times_wider(likelihood, ends) * max(replicates.excess, 1)) >= _WORTH_SAYING:
            factor = f"{float(f'{wider:.2g}'):g}"
            how += f" The ranges are about {factor} times wider than closing in would make them."
    return {"guarantee": EXACT, "why_exact": how}


def _times_wider(likelihood: Likelihood, ends: Ends) -> float:
    """The tested ranges over the local regression's own, by their geometric mean."""
    found, ratios = likelihood.set, []
    for column in {column for column, _ in ends.ranges}:
        tested = ends.ranges[column, 1].place - ends.ranges[column, -1].place
        low, high = (found.end(column, sign, found.edge)[0].point[column] for sign in (-1, 1))
        ratios += [tested / (high - low)] if high > low else []
    return float(np.exp(np.mean(np.log(ratios)))) if ratios else 1.0
