"""The eligibility set when the inputs' distribution is unknown (Algorithm 1)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from featcal.calibration.job.candidates import Candidates, CandidatesLike, as_candidates
from featcal.calibration.job.probe import check_parameter_names
from featcal.calibration.observations import ObservedLike
from featcal.core.checks import check_count, check_memory, check_probability
from featcal.core.errors import InputError, import_extra
from featcal.core.parameters import Params
from featcal.core.storage import PathLike
from featcal.core.streams import key_of
from featcal.core.vectors import spelled_out
from featcal.execution import Failure
from featcal.execution.choice import ExecutorSpec
from featcal.execution.journal import Journal
from featcal.execution.run import Run, RunOptions
from featcal.execution.witness import Witness
from featcal.features.protocol import ExtractorSpec
from featcal.robust.adequacy import RUNS_PER_OBSERVATION, baseline_warnings
from featcal.robust.band import p_value_of, threshold_at
from featcal.robust.baseline import Baseline, as_box
from featcal.robust.data_sets import DataSet, all_data_sets, make_source, read_runs, validate_models
from featcal.robust.degree import cell_type
from featcal.robust.members import DataSetFacts, Evidence, RobustSettings
from featcal.robust.model import InputFunction, ModelLike
from featcal.robust.result import RobustResult
from featcal.robust.trial import Outcome, Source, Trial
from featcal.space.space import SpaceLike

MAX_BASELINE = 10_000_000
MAX_FEATURES = 2000
_DEFAULT_BASELINE = 1000


def calibrate_robust(
    model: ModelLike,
    observed: ObservedLike,
    candidates: CandidatesLike,
    inputs: SpaceLike,
    *,
    extractor: ExtractorSpec = None,
    joined: Sequence[DataSet] = (),
    n_baseline: int | None = None,
    baseline: str = "shared",
    sampling: str = "sobol",
    vectorized: bool = True,
    truth: Params | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    workers: int | None = None,
    executor: ExecutorSpec = "local",
    timeout: float | None = None,
    output_dir: PathLike | None = None,
    models_dir: PathLike | None = None,
    progress: bool = True,
    report: bool = True,
) -> RobustResult:
    """Keep each candidate for which some distribution of the inputs could have made the data.

    Args:
        model: `f(inputs, params)`, where `inputs` maps each input's name to an array of n values.
            It returns n runs: `(n,)`, `(n, T)` or `(n, C, T)`. It also gets `rng` if it has that
            argument.
        observed: Independent runs, as in `calibrate`, but not a `SimulatedTruth`.
        candidates: A list of dicts, a DataFrame or a table's path.
        inputs: The box that holds the random inputs, as a `Space` or its bounds.
        extractor: The features that are compared, as in `calibrate`.
        joined: Further `DataSet`s, all tested at once.
        n_baseline: Runs for each candidate; by default ten for each observed run, and at least
            1,000.
        baseline: "shared" runs every candidate on the same inputs; "fresh" draws them anew for
            each.
        sampling: How the baseline is drawn. "sobol" and "lhs" are stratified, and "uniform" is not.
        vectorized: False if the model takes one value of each input and returns one run.
        truth: The true parameters, if known. They are only marked in plots.
        alpha: One less the confidence.
        seed: Fixes every random number.
        workers: How many cores to use; by default all.
        executor: "local", "dask" or a Dask client, as in `calibrate`.
        timeout: Seconds for each candidate, after which it counts as failed.
        output_dir: A folder for the result, its report, and each verdict as it is made: the same
            call resumes.
        models_dir: Where learned extractors are looked for and stored; by default nowhere.
        progress: Whether to show progress bars.
        report: False leaves `report.html` and its plots out of `output_dir`.

    Returns:
        The set, which can then bound moments and failure probabilities.

    Raises:
        MissingExtraError: Without the "robust" extra.

    Examples:
        >>> import numpy as np
        >>> import featcal
        >>> def beam(inputs, params):
        ...     return inputs["load"] / params["stiffness"]
        >>> loads = 1 + np.random.default_rng(0).beta(2, 3, 40)  # never seen by the method
        >>> observed = beam({"load": loads}, {"stiffness": 2})
        >>> candidates = [{"stiffness": 1}, {"stiffness": 2}, {"stiffness": 4}]
        >>> result = featcal.calibrate_robust(
        ...     beam, observed, candidates, inputs={"load": (1, 2)}, workers=1
        ... )
        >>> result.eligible_params()
        [{'stiffness': 2}]
        >>> mean = result.bound_moments([1], workers=1).table.loc["E[load]"]
        >>> print(mean["lower"] < 1.4 < mean["upper"])
        True

    References:
        Bai, Huang and Lam (2021), "Model Calibration via Distributionally Robust Optimization: On
        the NASA Langley Uncertainty Quantification Challenge", <https://arxiv.org/abs/2102.01840>,
        Algorithm 1.
    """
    import_extra("highspy", "robust")
    alpha = check_probability(alpha)
    options = RunOptions(
        seed=seed, workers=workers, executor=executor, timeout=timeout, output_dir=output_dir,
        models_dir=models_dir, report=report, progress=progress,
    )  # fmt: skip
    if not isinstance(truth, Mapping | None):
        raise InputError(f"truth must be a dict of parameters, not {truth!r}.")
    data_sets = all_data_sets(DataSet(model, observed, extractor=extractor), joined)
    models = [
        InputFunction(
            each.model, "model", vectorized=vectorized, design=each.design, method="response"
        )
        for each in data_sets
    ]
    tested = as_candidates(candidates, getattr(model, "defaults", None))
    check_parameter_names(model, tested.names)
    vectors = tested.space.vectors if tested.space else {}
    truth = None if truth is None else spelled_out(truth, vectors)
    sample = Baseline(as_box(inputs), _DEFAULT_BASELINE, baseline, sampling, options.seed)

    with Run(options, RobustResult.kind) as run:
        code = run.code_key(models)
        data = [read_runs(each) for each in data_sets]
        sample = replace(sample, size=_baseline_size(n_baseline, [each.count for each in data]))
        data, witness = validate_models(models, data, sample, tested, run)
        sources = [
            make_source(data_sets[place], place, model, data[place], sample, tested, run)
            for place, model in enumerate(models)
        ]
        _check_size(sources, sample, len(tested))
        trial = Trial(sources, sample, sample.draw({}) if sample.is_shared else None)
        trial.warm_up()
        run.refresh()
        parts = [(source.extractor, source.observed, source.prefix) for source in sources]
        journal = run.open_journal([code, parts, sample], witness, tested.records)
        outcomes = _test(trial, witness, tested.records, journal, run)

        result = _assemble(trial, tested, outcomes, alpha, vectorized)
        result.warnings[:0] = [warning for each in data for warning in each.warnings]
        result.truth = truth
        return run.finish(result)


def _baseline_size(wanted: int | None, observed_counts: Sequence[int]) -> int:
    if wanted is None:
        wanted = max(_DEFAULT_BASELINE, RUNS_PER_OBSERVATION * max(observed_counts))
    return check_count(wanted, "n_baseline", 2, MAX_BASELINE)


def _check_size(sources: Sequence[Source], baseline: Baseline, n_candidates: int) -> None:
    n_features = sum(source.observed.shape[1] for source in sources)
    if n_features > MAX_FEATURES:
        raise InputError(
            f"There are {n_features:,} features, past the limit of {MAX_FEATURES:,}. Summarise "
            "the runs with an extractor, such as 'fourier' or 'summaries'."
        )
    cell_bytes = cell_type(max(len(source.observed) for source in sources)).itemsize
    n_inputs = 0 if baseline.is_shared else len(baseline.box.names)
    kept = 3 * n_candidates * (n_features * cell_bytes + 8 * n_inputs + 8)
    check_memory(
        baseline.size * (kept + 100 * n_features),
        f"Testing {n_candidates:,} candidates on {n_features:,} features of {baseline.size:,} runs",
    )


@dataclass(frozen=True)
class _Witnessed:
    trial: Trial
    witness: Witness

    def __call__(self, params: Any) -> tuple[Outcome, str]:
        return self.trial(params), self.witness.digest(params)

    def warm_up(self) -> None:
        self.trial.warm_up()


def _test(
    trial: Trial, witness: Witness, records: list[Any], journal: Journal | None, run: Run
) -> list[Outcome | Failure]:
    if journal is None:
        return run.collect(trial, records, "Testing candidates")
    stored = [key in journal.entries and journal.attached(key) for key in map(key_of, records)]
    found: list[Any] = [parts and Outcome.from_parts(*parts) for parts in stored]
    rows = [row for row, outcome in enumerate(found) if not outcome]
    task, waiting = _Witnessed(trial, witness), [records[row] for row in rows]
    for index, done in run.map_with_progress(task, waiting, "Testing candidates"):
        found[rows[index]] = done if isinstance(done, Failure) else done[0]
        if not isinstance(done, Failure):
            journal.attach(key_of(waiting[index]), *done[0].to_parts())
            journal.add(waiting[index], done[1], None)
    return found


def _assemble(
    trial: Trial,
    candidates: Candidates,
    outcomes: Sequence[Outcome | Failure],
    alpha: float,
    vectorized: bool,
) -> RobustResult:
    baseline = trial.baseline
    facts = [
        DataSetFacts(
            model_label=source.model.label,
            extractor_label=source.extractor.label,
            n_observed=len(source.observed),
            feature_names=[source.prefix + name for name in source.extractor.feature_names],
        )
        for source in trial.sources
    ]
    names = [name for each in facts for name in each.feature_names]
    threshold = threshold_at(alpha, len(names))
    degrees = np.array([np.nan if isinstance(o, Failure) else o.degree for o in outcomes])
    failed = np.isnan(degrees)
    evidence = _evidence(trial, outcomes, degrees, threshold)
    verdicts = {
        "statistic": degrees,
        "threshold": np.where(failed, np.nan, threshold),
        "p_value": p_value_of(degrees, len(names)),
        "eligible": degrees <= threshold,
        "status": np.where(failed, "failed", "ok"),
        "reason": [o.reason if isinstance(o, Failure) else "" for o in outcomes],
        "n_simulations": np.where(failed, 0, baseline.size),
        "at_fault": np.where(degrees > threshold, evidence.faults, ""),
    }
    return RobustResult(
        table=pd.concat([candidates.frame, pd.DataFrame(verdicts)], axis=1),
        warnings=baseline_warnings(evidence, degrees, threshold),
        parameters=candidates.names,
        space=candidates.space,
        inputs=baseline.box,
        settings=RobustSettings(
            alpha=alpha,
            threshold=threshold,
            seed=baseline.seed,
            n_baseline=baseline.size,
            baseline=baseline.sharing,
            sampling=baseline.sampling,
            vectorized=bool(vectorized),
            data_sets=facts,
        ),
        records=candidates.records,
        evidence=evidence,
    )


def _evidence(
    trial: Trial, outcomes: Sequence[Outcome | Failure], degrees: np.ndarray, threshold: float
) -> Evidence:
    """The rows of failed candidates stay zero."""
    observed = [source.observed.T for source in trial.sources]
    kind = cell_type(max(features.shape[1] for features in observed))
    size, n_inputs = trial.baseline.size, len(trial.baseline.box.names)
    observed_cells = [np.zeros((len(outcomes), *features.shape), kind) for features in observed]
    cells = np.zeros((len(outcomes), sum(map(len, observed)), size), kind)
    solved = {row: outcome for row, outcome in enumerate(outcomes) if isinstance(outcome, Outcome)}
    for row, outcome in solved.items():
        cells[row] = outcome.cells
        for whole, part in zip(observed_cells, outcome.observed_cells, strict=True):
            whole[row] = part
    if trial.shared_points is None:
        rows = np.flatnonzero(degrees <= threshold)
        points = np.array([solved[int(row)].points for row in rows]).reshape(
            len(rows), size, n_inputs
        )
    else:
        rows, points = np.zeros(0, np.int64), trial.shared_points[None]
    weights = solved[int(np.nanargmin(degrees))].weights if solved else np.zeros(size)
    faults = [o.at_fault if isinstance(o, Outcome) else "" for o in outcomes]
    return Evidence(observed, observed_cells, cells, points, rows, weights, faults)
