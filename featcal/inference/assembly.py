"""From a finished fit, in the unit cube, to a result in the user's parameters."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from featcal.calibration.job.candidates import Candidates, as_candidates
from featcal.calibration.job.job import known_truth, verdict_table
from featcal.calibration.sets.evidence import (
    SAMPLE_FEATURE_ROWS,
    SAMPLE_RUNS,
    WORST_FEATURES,
    CandidateEvidence,
    Evidence,
)
from featcal.calibration.sets.settings import RunSettings
from featcal.core.errors import SimulatorError
from featcal.diagnostics.data import MOST_KEPT
from featcal.diagnostics.residual_check import Fault
from featcal.inference.checks import check_fit, kept_data
from featcal.inference.closing_in import ClosingIn
from featcal.inference.ends import Ends, across_the_set
from featcal.inference.learned import Fit
from featcal.inference.likelihood import Likelihood
from featcal.inference.result import InferenceResult
from featcal.inference.tables import END_COLUMNS, unsettled
from featcal.inference.testing import Tests
from featcal.inference.verdict import guarantee, is_among_runs, replicate, why_unresolved
from featcal.simulators.protocol import label_of
from featcal.space.level_set import LevelSet
from featcal.space.space import Space
from featcal.space.spans import island_table

_ILLUSTRATED = 6
_POINTS_SHOWN, _RUNS_SHOWN = 200, 60
_AT_FAULT = 0.7  # the share of the worst gap from which one is named


def assemble(
    rounds: ClosingIn, likelihood: Likelihood, ends: Ends, tests: Tests | None, reason: str
) -> InferenceResult:
    problem, found, misfit = rounds.problem, likelihood.set, rounds.misfit
    inflation = found.edge**2 / chi2.isf(problem.options.alpha, likelihood.freedom)
    learned = Fit(
        likelihood.surface, found.search.domain, np.vstack([found.best, found.cloud]), found.top,
        likelihood.freedom, float(inflation), tests.point_test if tests else None,
    )  # fmt: skip
    replicates = replicate(rounds, found.best)
    unresolved = why_unresolved(rounds, likelihood, replicates)
    worst = np.argsort(-misfit.distances, kind="stable")[:WORST_FEATURES].tolist()
    faults = [problem.inputs.explain(index, misfit.directions[index]) for index in worst]
    distances, data = misfit.distances[worst].tolist(), kept_data(problem, found.best)
    named = [Fault(*each, misfit.p_value, False) for each in zip(faults, distances, strict=True)]
    named = [fault for fault in named if fault.distance >= _AT_FAULT * distances[0]]
    diagnosis = check_fit(rounds, found, data, named, replicates.runs)
    near = rounds.runs.inputs[rounds.last.parts[0].rows[rounds.last.misfit.rows[:_RUNS_SHOWN]]]
    shown = CandidateEvidence(
        replicates.runs[:SAMPLE_RUNS].copy(), near[:, worst], worst, distances, faults, 0
    )
    own = (
        _tested(rounds, found, tests, shown)
        if tests
        else _regressed(rounds, likelihood, learned, shown)
    )
    is_kept = len(data.runs) == problem.data.count and len(data.runs) * data.size <= MOST_KEPT
    found_best = is_among_runs(rounds, likelihood)
    reading = problem.reading.in_words(problem.inputs, rounds.runs.inputs, problem.observed)
    return InferenceResult(
        **own,
        fit_p_value=diagnosis.p_value,
        at_fault=[] if unresolved else diagnosis.at_fault(problem.options.alpha),
        diagnosis=diagnosis,
        data=data if is_kept else None,
        **guarantee(rounds, likelihood, ends, replicates, reason),
        found_best=found_best,
        why_unresolved=unresolved,
        ends=_ends(ends, problem.space, found_best),
        profiles=_profiles(found, ends, problem.space),
        island_table=island_table(found),
        learned=learned,
        reading=f"{reading}\n{problem.gaps}".strip(),
        **_rounds(rounds),
    )


def _tested(
    rounds: ClosingIn, found: LevelSet, tests: Tests, shown: CandidateEvidence
) -> dict[str, Any]:
    space, plan = rounds.problem.space, rounds.plan
    is_ok = [verdict.status == "ok" for verdict in tests.verdicts]
    if not any(is_ok):
        raise SimulatorError(
            "The simulator failed at every point that was tested, where the data seem to lie. The "
            f"first: {tests.verdicts[0].reason}"
        )
    plain = tests.job.result(
        Candidates(tests.records, space.frame_of(tests.records), space),
        tests.verdicts,
        budget=plan.budget,
        simulator_runs=plan.checks + rounds.spent + len(is_ok) * plan.a_test,
    )
    best = int(np.where(is_ok, found.roots(tests.points), np.inf).argmin())
    rows = (best, *plain.nearest(_ILLUSTRATED).index)
    kept = {row: replace(plain.evidence.candidates[row], notes={}) for row in rows}
    # The test reads the network's features, which mean nothing to a reader, and then the inputs.
    skipped = len(plain.settings.feature_names) - len(rounds.problem.inputs.feature_names)
    indices = [skipped + index for index in shown.feature_indices]
    kept[best] = replace(
        shown, runs=kept[best].runs, facts=kept[best].facts, feature_indices=indices
    )
    own = {each.name: getattr(plain, each.name) for each in fields(plain)}
    return own | {"best": best, "evidence": replace(plain.evidence, candidates=kept)}


def _regressed(
    rounds: ClosingIn, likelihood: Likelihood, learned: Fit, shown: CandidateEvidence
) -> dict[str, Any]:
    """The table has the best point first, and then points across the set and round it."""
    problem, found, plan = rounds.problem, likelihood.set, rounds.plan
    data, options, inputs = problem.data, problem.options, problem.inputs
    around = found.search.domain.lattice.snap(likelihood.cloud[:: len(likelihood.cloud) // 100])
    across = across_the_set(likelihood, _POINTS_SHOWN, found.best[None])
    points = np.vstack([*(island.peak for island in found.islands), *across, around])
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    candidates = as_candidates(problem.space.from_unit(points))
    observed = problem.observed[:SAMPLE_FEATURE_ROWS, : len(inputs.feature_names)].copy()
    defaults, is_simulated = getattr(problem.simulator, "defaults", {}), bool(problem.simulator)
    return {
        "table": verdict_table(candidates, learned.verdicts(points, options.alpha)),
        "warnings": list(data.warnings),
        "parameters": candidates.names,
        "truth": known_truth(options, data, defaults, candidates.names),
        "space": problem.space,
        "best": 0,
        "evidence": Evidence(
            data.runs[:SAMPLE_RUNS].copy(), observed, {0: shown},
            schema=None if data.schema.is_plain else data.schema,
        ),
        "settings": RunSettings(
            alpha=options.alpha, seed=options.seed, n_observed=data.count, n_simulations=0,
            run_shape=list(data.shape), extractor_label=inputs.label,
            simulator_label=label_of(problem.simulator) if is_simulated else "past runs",
            aggregator_label="a regression", aggregator={"name": "regression"},
            feature_names=list(inputs.feature_names), simulator_runs=plan.checks + rounds.spent,
            budget=plan.budget if is_simulated else None,
        ),
    }  # fmt: skip


def _ends(ends: Ends, space: Space, found_best: bool) -> pd.DataFrame:
    rows = [
        (space.names[column], kind, "low" if sign < 0 else "high", *end)
        for kind, own in (("interval", ends.intervals), ("range", ends.ranges))
        for (column, sign), end in own.items()
    ]
    rows += [
        (space.names[column], kind, "", *end)
        for kind in ("listed", "listed range")
        for (column, _), end in ends.listed.items()
    ]
    table = pd.DataFrame(rows, columns=END_COLUMNS)
    return table if found_best else unsettled(table)


def _profiles(found: LevelSet, ends: Ends, space: Space) -> pd.DataFrame:
    tables = []
    for column, name in enumerate(space.names):
        places = [end.place for (own, _), end in ends.intervals.items() if own == column]
        profile = found.profile(column, places)
        tables.append(
            pd.DataFrame({"parameter": name, "place": profile.places, "root": profile.roots})
        )
    return pd.concat(tables, ignore_index=True)


def _rounds(rounds: ClosingIn) -> dict[str, pd.DataFrame]:
    """A network of the whole box is one round, whatever the local correction took."""
    records, names = rounds.records, rounds.problem.space.names
    if rounds.network and not rounds.network.pieces:
        runs, precision = rounds.spent + rounds.n_past, records[-1].precision
        records = [records[0]._replace(runs=runs, precision=precision)]
    numbers = range(1, len(records) + 1)
    extents = [
        (number, *row)
        for number, record in zip(numbers, records, strict=True)
        for row in zip(names, record.low, record.high, strict=True)
    ]
    rows = [(n, r.runs, r.share, r.precision) for n, r in zip(numbers, records, strict=True)]
    return {
        "rounds": pd.DataFrame(rows, columns=["round", "runs", "share", "precision"]),
        "regions": pd.DataFrame(extents, columns=["round", "parameter", "low", "high"]),
    }
