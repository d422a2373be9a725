"""From a simulator, data and options to a job that is ready to test candidates."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from featcal.aggregators import Reference, make_aggregator
from featcal.calibration.data.given_runs import may_be_read_otherwise
from featcal.calibration.data.ids import match_rows, order_of
from featcal.calibration.data.past import PastRuns
from featcal.calibration.job import probe as probing
from featcal.calibration.job.candidates import Candidates
from featcal.calibration.job.forecast import print_forecast
from featcal.calibration.job.job import Job
from featcal.calibration.job.options import Options
from featcal.calibration.job.shortlist import Shortlist
from featcal.calibration.job.trial import Look, Trial, threads_suffice
from featcal.calibration.learning.likelihood import check_extractor, prepare_reference
from featcal.calibration.learning.sources import example_candidates, ready_extractor
from featcal.calibration.observations import (
    MAX_RUNS,
    Observations,
    SimulatedTruth,
    observed_features,
    read_observations,
    simulate_truth,
    under_conditions,
)
from featcal.calibration.result import CalibrationResult
from featcal.calibration.sets.evidence import SAMPLE_RUNS
from featcal.core.checks import check_count, check_known, check_memory
from featcal.core.cores import available_cores
from featcal.core.errors import FeatcalError, InputError
from featcal.core.runs import as_rows, shared_schema
from featcal.core.runs.missing import common_holes
from featcal.core.runs.schema import size_of
from featcal.core.vectors import spelled_out
from featcal.execution.run import Run
from featcal.execution.witness import Witness, witness_runs
from featcal.features.resolve import learns_from_inputs
from featcal.features.resolved import ResolvedExtractor
from featcal.observed.wording import logger
from featcal.realism.facts import Facts, measure_facts
from featcal.realism.settings import RealismSettings
from featcal.simulators.protocol import (
    Conditioned,
    Params,
    Patched,
    Simulator,
    as_given,
    conditions_of,
)
from featcal.simulators.recorded import RecordedRuns
from featcal.simulators.streaming import FewRuns, batch_size
from featcal.space.space import Space

LookPlan = Callable[[Reference, int, float], tuple[Look, ...]]

# Features, their sorted copy and the comparison's work space.
_BYTES_A_FEATURE = 32
# So many candidates are quick ones, whose Python overhead would make threads queue for the GIL.
_MANY_CANDIDATES = 5000
_POINTS_WATCHED = 32
DEFAULT_FULL_TESTS = 1000  # a search's budget
_LOOKS_TURNED = (
    "A run has shape ({0}, {1}), and was read as {0} channels of {1} steps. If time runs down its "
    "rows, the features miss its course: transpose the simulator's runs and the data."
)


@contextmanager
def open_job(
    simulator: Simulator,
    observed: Any,
    region: Space | Candidates,
    options: Options,
    plan_looks: LookPlan | None = None,
    kind: str = CalibrationResult.kind,
) -> Iterator[Job]:
    """Without `plan_looks`, each candidate is tested once, on all its runs."""
    aggregator, examples = make_aggregator(options.aggregator), example_candidates(region)
    probing.check_parameter_names(simulator, examples.names)
    check_extractor(aggregator, options.extractor)
    is_few = isinstance(region, Space) or len(region) < _MANY_CANDIDATES
    with Run(options, kind, is_few and threads_suffice(simulator, options.extractor)) as run:
        code, is_recorded = run.code_key(simulator), isinstance(simulator, RecordedRuns)
        data, count = read_data(simulator, observed, examples, aggregator.fewest_observed, run)
        usual = MAX_RUNS if is_recorded else aggregator.default_simulations(count)
        n = options.n_simulations or usual
        survey = learns_from_inputs(options.extractor)
        points = example_candidates(region, _POINTS_WATCHED).records
        simulator, data, probe = match_outputs(
            simulator, data or observed, points, examples, n, run, survey
        )
        listed = region if isinstance(region, Candidates) else None
        planned = options.planned_runs or (0, n * (len(listed) if listed else DEFAULT_FULL_TESTS))
        print_forecast(simulator, points, run, 0 if is_recorded else probe.seconds_a_run, *planned)
        realism = observed_facts(options.realism, simulator, examples.records[0], data)
        extractor = ready_extractor(options.extractor, simulator, region, data.schema, n, run)
        if data.schema.looks_time_first and _reads_series(extractor):
            run.warn(_LOOKS_TURNED.format(*data.shape))
        size = n if probe.ignores_seed else batch_size(data.shape)
        _check_memory(data, len(extractor.feature_names), 0 if is_recorded else n, size)
        features = observed_features(data, extractor, simulator, run)
        reference = prepare_reference(aggregator, features, extractor, simulator)
        looks: tuple[Look, ...] = (Look(n, 1.0),)
        if plan_looks and not probe.ignores_seed:
            looks = plan_looks(reference, n, options.alpha)
        yield start_job(
            run,
            options,
            code,
            simulator,
            probe,
            data,
            extractor,
            reference,
            looks,
            n,
            realism,
            listed,
        )


def start_job(
    run: Run,
    options: Options,
    code: str | None,
    simulator: Simulator,
    probe: probing.Probe,
    data: Observations,
    extractor: ResolvedExtractor,
    reference: Reference,
    looks: tuple[Look, ...],
    n_checked: int,
    realism: tuple[RealismSettings | None, Facts | None],
    listed: Candidates | None = None,
) -> Job:
    """With its journal. A verdict's witness is sized as for a candidate of `n_checked` runs."""
    size = looks[-1].runs if probe.ignores_seed else batch_size(data.shape)
    trial = Trial(
        simulator, extractor, reference, looks, options.alpha, run.seed, size,
        data.runs[:SAMPLE_RUNS].copy(), *realism,
    )  # fmt: skip
    if run.output_dir is not None and not isinstance(as_given(simulator), RecordedRuns):
        trial = _with_witness(trial, probe, n_checked)
    trial.warm_up()
    run.refresh()
    features, schema = reference.observed, data.schema.to_json()
    settings = (reference.aggregator, looks, options.alpha, run.seed, size, realism[0], schema)
    journal = run.open_journal(
        [code, extractor, features, as_rows(data.sample), settings],
        trial.witness,
        None if listed is None else listed.records,
    )
    keep_all = listed is not None and Shortlist.fits(len(listed))
    return Job(run, options, trial, probe, data, features, journal, Shortlist(journal, keep_all))


def _reads_series(extractor: ResolvedExtractor) -> bool:
    is_built_in = not {"summaries", "fourier"}.isdisjoint(extractor.label.split("+"))
    return is_built_in or bool(extractor.history)


def read_data(
    simulator: Simulator,
    observed: Any,
    examples: Candidates,
    fewest: int,
    run: Run,
    *,
    allow_missing: bool = False,
) -> tuple[Observations | None, int]:
    """The data, unless they are still to be simulated, and the number of their runs."""
    conditions = conditions_of(simulator)
    if isinstance(observed, SimulatedTruth):
        count = check_count(observed.count, "The number of observed runs", fewest)
        _check_rows(count, len(conditions) if conditions else count)
        return None, count
    like = None
    if fewest == 1 or may_be_read_otherwise(observed):
        tried = Patched(simulator) if allow_missing else simulator
        found = probing.probe(tried, examples.records, None, run.seed, run, survey=fewest == 1)
        if conditions and found.schema.clocks:  # a rare row of conditions may have its own times
            points = [{**examples.records[0], **row} for row in conditions.extremes]
            found = probing.surveyed(tried, points, run.seed, run, found, 1)
        like = None if found.failure and fewest > 1 else found.schema_or_raise()
    known = (*filter(None, conditions.table.index.names), *conditions.names) if conditions else ()
    data = read_observations(
        observed,
        like,
        fewest,
        conditions=known,
        parameters=examples.names,
        allow_missing=allow_missing,
    )
    return under_conditions(data) if conditions else data, data.count


def match_runs(
    simulator: Simulator, data: Observations | SimulatedTruth
) -> tuple[Simulator, Observations | SimulatedTruth, tuple[str, ...]]:
    """The runs in the order of their ids; the simulator with a row of conditions for each; and the
    columns that matched the two."""
    ids = {} if isinstance(data, SimulatedTruth) else data.ids
    if not isinstance(simulator, Conditioned):
        if isinstance(data, Observations):
            data = data.in_order(order_of(ids, data.count))
        return simulator, data, ()
    conditions = simulator.conditions
    match = match_rows(ids, data.count, conditions.table, "conditions")
    _check_rows(data.count, len(match.rows))
    if unused := match.columns and len(conditions) - len(set(match.rows)):
        logger.info(f"Left aside {unused:,} row(s) of the conditions, which no run has.")
    if isinstance(data, Observations):
        data = replace(data.in_order(match.order), warnings=[*data.warnings, *match.warnings])
    conditions = conditions.of_runs(match.rows, bool(match.columns))
    return replace(simulator, conditions=conditions), data, match.columns


def _check_rows(runs: int, rows: int) -> None:
    if rows != runs:
        raise InputError(
            f"There are {runs:,} observed run(s), and {rows:,} row(s) of conditions. Give one row "
            "for each run: in the same order, or with a column `id` that the data have too."
        )


def data_like_past(observed: Any, past: PastRuns, space: Space, options: Options) -> Observations:
    """For `infer` with no simulator: the data, in the schema that they share with the past runs."""
    if isinstance(observed, SimulatedTruth):
        raise InputError("Without a simulator there is no truth to simulate: give observed data.")
    like = past.batch.schema
    data = read_observations(observed, like, 1, parameters=space.names, allow_missing=True)
    try:
        data = data.arranged(shared_schema(like, data.schema))
    except FeatcalError as error:
        raise InputError(f"The past runs do not match the data: {error}") from error
    return for_features(data.in_order(order_of(data.ids, data.count)), options)


def match_outputs(
    simulator: Simulator,
    data: Observations | SimulatedTruth,
    points: list[dict[str, Any]],
    examples: Candidates,
    n: int,
    run: Run,
    survey: bool,
    *,
    allow_missing: bool = False,
    for_inference: bool = False,
) -> tuple[Simulator, Observations, probing.Probe]:
    """A simulator whose outputs pair with the data's, the data, and what trial runs have shown.

    With `allow_missing`, the simulator may return NaN in the cells that no observed run has.
    `for_inference`, runs are matched with their conditions, and made ready `for_features`.
    """
    if examples.space and examples.space.vectors:
        # A truth of the wrong shape is refused now, and not when the result marks it.
        spelled_out(getattr(run.options, "truth", None) or {}, examples.space.vectors)
        if isinstance(data, SimulatedTruth):
            data = replace(data, params=examples.space.as_given(data.params))
    ids: tuple[str, ...] = ()
    if for_inference:
        simulator, data, ids = match_runs(simulator, data)
    has_holes = allow_missing and isinstance(data, Observations) and common_holes(data.runs)
    tried = Patched(simulator) if has_holes else simulator
    probing.watch(tried, points, run, n)
    if isinstance(data, SimulatedTruth):
        data = simulate_truth(data, simulator, run)
    probe = probing.probe(tried, examples.records, data.schema, run.seed, run, survey=survey)
    # The simulator's order is the one that `train` and `bounds` see too.
    data = data.arranged(probe.schema)
    data = for_features(data, run.options) if for_inference else data
    probe = replace(probe, schema=data.schema)
    ordered = probing.paired(simulator, probe, probe.schema)
    read = replace(probe, names_read=probe.names_read.union(ids))
    probing.warn_of_unread(ordered, points, run, n, read)
    return ordered, data, probe


def for_features(data: Observations, options: Any) -> Observations:
    """An array (T, C) as (C, T). The default features read no column that only tells the time,
    which a table keeps and a file does not."""
    schema, spec = data.schema, options.extractor
    if schema.looks_time_first:
        logger.info("Took a run of shape (%d, %d) to have a step in each row.", *schema.shape)
        return data.arranged(schema.transposed())
    is_default = isinstance(spec, Mapping) and not (spec.get("path") or spec.get("inputs"))
    if is_default and schema.clocks and schema.clocks[0].rises and not schema.varies:
        timeless = schema.at_steps(range(len(schema.clocks[0]))).without_counters()
        return data.arranged(timeless) if timeless.names != schema.names else data
    return data


def _with_witness(trial: Trial, probe: probing.Probe, n: int) -> Trial:
    """An early look's runs serve as the witness, so that a search spends nothing on it."""
    shape, first = trial.extractor.shape, trial.looks[0].runs
    if len(trial.looks) > 1 and not probe.has_own_randomness:
        witness = Witness(FewRuns(trial.simulator, first, shape), trial.seed, "candidate")
        return replace(trial, witness=witness)
    few = FewRuns(trial.simulator, witness_runs(n), shape)
    return replace(trial, witness=Witness(few, trial.seed))


def _check_memory(data: Observations, n_features: int, n: int, size: int) -> None:
    workers = available_cores()
    a_batch = 8 * min(n, size) * size_of(data.shape)
    features = _BYTES_A_FEATURE * n_features * (data.count + n * workers)
    check_memory(
        features + a_batch * workers,
        f"Comparing {n_features:,} features of {data.count:,} observed and {n:,} "
        f"simulated runs on {workers} workers",
    )


def observed_facts(
    wanted: Any, simulator: Simulator, example: Params, data: Observations
) -> tuple[RealismSettings | None, Facts | None]:
    """By default, facts are measured if the simulator or the reader says that runs are prices."""
    known = data.series
    if hasattr(given := as_given(simulator), "realism_settings"):
        known = given.realism_settings(dict(example))
    if wanted is False or (wanted is None and known is None):
        return None, None
    if isinstance(wanted, RealismSettings):
        settings = wanted
    else:
        chosen = dict(wanted) if isinstance(wanted, Mapping) else {}
        names = [field.name for field in fields(RealismSettings)]
        check_known("realism option", chosen, names)
        settings = RealismSettings(**{**(known or {}), **chosen})
    try:
        if not isinstance(sample := data.sample, np.ndarray):
            raise InputError("Realism needs runs of one length: cut them, or set it to false.")
        return settings, measure_facts(sample, settings)
    except InputError as error:
        if wanted is not None:
            raise
        data.warnings.append(f"The stylized facts were not measured. {error}")
        return None, None
