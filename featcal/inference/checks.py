"""After the last round: the checks of fit, robust errors, and the data that a result keeps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from featcal.calibration.learning.likelihood import quadratic_of
from featcal.calibration.synthetic import Synthetic
from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.core.runs import Runs
from featcal.core.streams import stream
from featcal.diagnostics.data import Data, across
from featcal.diagnostics.diagnosis import Diagnosis, diagnose
from featcal.diagnostics.residual_check import Fault, Pool
from featcal.diagnostics.sandwich import Influence, plain_terms, sandwich_of
from featcal.features.predictions import Columns, Terms
from featcal.features.selection import forward_regression
from featcal.features.series.likelihood import SeriesLikelihood
from featcal.inference.closing_in import ClosingIn
from featcal.inference.correction import Part, part_at
from featcal.inference.problem import Problem
from featcal.simulators.protocol import as_given
from featcal.space.level_set import LevelSet


def kept_data(problem: Problem, best: FloatArray) -> Data:
    data, simulator = problem.data, as_given(problem.simulator)
    shapes = tuple(each for each in problem.reading.shapes if not each.columns)
    is_one_series = len(shapes) == 1 and len(set(data.schema.outputs)) == 1
    theta = quadratic_of(problem.space).terms(best[None])[0]
    density = SeriesLikelihood.among(problem.inputs, theta) if is_one_series else None
    return Data(data.runs, data.schema, problem.conditions, shapes, density, simulator)


def check_fit(
    rounds: ClosingIn, found: LevelSet, data: Data, of_inputs: list[Fault], at_best: Runs
) -> Diagnosis:
    """On fresh runs across the set, if the plan has any. `at_best` are a few at its peak."""
    problem, part = rounds.problem, part_at(rounds.last.parts, found.best)
    points = across(found.search.domain, np.vstack([found.best, found.cloud]))
    alpha, n_codes = problem.options.alpha, problem.columns.conditions
    main = _influence(rounds, part.fitted, found.best, lambda x: part.reader(x, n_codes))
    pool = _pool(problem, data, points, rounds.plan.for_residuals)
    diagnosis = diagnose(of_inputs, pool, main, problem.space, found.best, alpha)
    others = _plainer(rounds, part, found.best) if diagnosis.p_value <= alpha else ()
    influence = next((each for each in others if each.is_nearly_as_good_as(main)), main)
    sandwich = sandwich_of(influence, main, data, at_best, stream(0, "blocks"))
    return replace(diagnosis, sandwich=sandwich)


def _pool(problem: Problem, data: Data, points: FloatArray, count: int) -> Pool | None:
    if not (count and problem.simulator):
        return None
    with suppress(SimulatorError):
        where = problem.run, "Checking the fit", problem.journal
        found = data.replicas(problem.simulator, problem.space, points, count, *where)
        if len(found.runs) > count / 3:
            return Pool(data, found)
    problem.run.warn("Most runs near the best point failed, so its residuals were not checked.")
    return None


def _influence(rounds: ClosingIn, fitted: Synthetic, best: FloatArray, read: Terms) -> Influence:
    """`read` takes inputs to what the `fitted` regression reads."""
    assert fitted.summaries is not None
    (summaries, turn), problem, observed = fitted.summaries, rounds.problem, rounds.observed

    def of_runs(runs: Runs, rows: np.ndarray) -> FloatArray:
        codes = observed[rows, observed.shape[1] - problem.columns.conditions :]
        try:
            inputs = problem.inputs(runs)
        except Exception:  # these runs are patched together, and no simulator would give them
            return np.full((len(runs), turn.shape[1]), np.nan)
        return summaries(read(np.hstack([inputs, codes]))) @ turn

    return Influence.at(fitted, best, of_runs, summaries(read(observed)) @ turn)


def _plainer(rounds: ClosingIn, part: Part, best: FloatArray) -> Iterator[Influence]:
    """Estimates from a few inputs as they are, and then from their products too."""
    problem, fitted, inputs = rounds.problem, part.fitted, rounds.runs.inputs[part.rows]
    centre, columns = np.median(inputs, axis=0), problem.columns
    targets = fitted.emulator.basis.standard(fitted.encoded(fitted.points))
    for degree in range(1, 3 + bool(columns.conditions)) if targets.size else ():
        terms = partial(plain_terms, centre=centre, columns=columns, degree=degree)
        rows, even = terms(inputs), np.ones(len(inputs))
        slopes = np.transpose([forward_regression(rows, y, even).slopes for y in targets.T])
        if slopes.any():
            read = partial(_times, terms, slopes)
            known = fitted.points, rows @ slopes, read(rounds.observed), Columns(are_scores=True)
            own = Synthetic.fit(fitted.piece, fitted.levels, *known)
            yield _influence(rounds, own, best, read)


def _times(terms: Terms, slopes: FloatArray, inputs: FloatArray) -> FloatArray:
    return terms(inputs) @ slopes
