"""From a simulator, data and options to a job that is ready to test candidates."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from featcal.aggregators import Reference, make_aggregator
from featcal.calibration import probe as probing
from featcal.calibration.candidates import Candidates
from featcal.calibration.evidence import SAMPLE_RUNS
from featcal.calibration.forecast import print_forecast
from featcal.calibration.given_runs import may_be_read_otherwise
from featcal.calibration.job import Job
from featcal.calibration.likelihood import check_extractor, prepare_reference
from featcal.calibration.observations import (
    MAX_RUNS,
    Observations,
    SimulatedTruth,
    observed_features,
    read_observations,
    simulate_truth,
    under_conditions,
)
from featcal.calibration.options import Options
from featcal.calibration.result import CalibrationResult
from featcal.calibration.shortlist import Shortlist
from featcal.calibration.training import example_candidates, ready_extractor
from featcal.calibration.trial import Look, Trial, threads_suffice
from featcal.core.checks import check_count, check_memory
from featcal.core.cores import available_cores
from featcal.core.errors import InputError, unknown_name
from featcal.core.runs import as_rows
from featcal.core.runs.schema import size_of
from featcal.core.vectors import spelled_out
from featcal.execution.run import Run
from featcal.execution.witness import Witness, witness_runs
from featcal.features.resolve import learns_from_inputs
from featcal.features.resolved import ResolvedExtractor
from featcal.realism.facts import Facts, measure_facts
from featcal.realism.settings import RealismSettings
from featcal.simulators.protocol import Params, Simulator, as_given, conditions_of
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
        planned = _planned_runs(region, options, n)
        print_forecast(simulator, points, run, 0 if is_recorded else probe.seconds_a_run, *planned)
        realism = observed_facts(options.realism, simulator, examples.records[0], data)
        extractor = ready_extractor(options.extractor, simulator, region, data.schema, n, run)
        size = n if probe.ignores_seed else batch_size(data.shape)
        _check_memory(data, len(extractor.feature_names), 0 if is_recorded else n, size)
        features = observed_features(data, extractor, simulator, run)
        reference = prepare_reference(aggregator, features, extractor, simulator)
        looks: tuple[Look, ...] = (Look(n, 1.0),)
        if plan_looks and not probe.ignores_seed:
            looks = plan_looks(reference, n, options.alpha)
        listed = region if isinstance(region, Candidates) else None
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


def _planned_runs(region: Space | Candidates, options: Options, n: int) -> tuple[int, int]:
    """At most: those made one at a time, and those made in batches."""
    tests = len(region) if isinstance(region, Candidates) else DEFAULT_FULL_TESTS
    return options.planned_runs or (0, tests * n)


def read_data(
    simulator: Simulator, observed: Any, examples: Candidates, fewest: int, run: Run
) -> tuple[Observations | None, int]:
    """The data, unless they are still to be simulated, and the number of their runs."""
    if isinstance(observed, SimulatedTruth):
        what = "The number of observed runs"
        return None, _count_under(check_count(observed.count, what, fewest), simulator)
    like = None
    if fewest == 1 or may_be_read_otherwise(observed):
        found = probing.probe(simulator, examples.records, None, run.seed, run, survey=fewest == 1)
        like = None if found.failure and fewest > 1 else found.schema_or_raise()
    data = read_observations(observed, like, fewest)
    data = under_conditions(data) if conditions_of(simulator) else data
    return data, _count_under(data.count, simulator)


def _count_under(count: int, simulator: Simulator) -> int:
    if (conditions := conditions_of(simulator)) and len(conditions) != count:
        raise InputError(
            f"There are {count:,} observed run(s), and {len(conditions):,} row(s) of conditions. "
            "Give one row for each run, in the same order."
        )
    return count


def match_outputs(
    simulator: Simulator,
    data: Observations | SimulatedTruth,
    points: list[dict[str, Any]],
    examples: Candidates,
    n: int,
    run: Run,
    survey: bool,
) -> tuple[Simulator, Observations, probing.Probe]:
    """A simulator whose outputs pair with the data's, the data, and what trial runs have shown."""
    if examples.space and examples.space.vectors:
        # A truth of the wrong shape is refused now, and not when the result marks it.
        spelled_out(getattr(run.options, "truth", None) or {}, examples.space.vectors)
        if isinstance(data, SimulatedTruth):
            data = replace(data, params=examples.space.as_given(data.params))
    probing.watch(simulator, points, run, n)
    if isinstance(data, SimulatedTruth):
        data = simulate_truth(data, simulator, run)
    probe = probing.probe(simulator, examples.records, data.schema, run.seed, run, survey=survey)
    # The simulator's order is the one that `train` and `bounds` see too.
    ordered = probing.paired(simulator, probe, probe.schema)
    probing.warn_of_unread(ordered, points, run, n, probe)
    return ordered, data.arranged(probe.schema), probe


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
        for name in chosen.keys() - names:
            raise unknown_name("realism option", name, names)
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
