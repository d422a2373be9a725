"""Everything that comes before the first round: the simulator checked, and the data paired."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from featcal.calibration import probe as probing
from featcal.calibration.candidates import as_candidates
from featcal.calibration.evidence import SAMPLE_RUNS
from featcal.calibration.forecast import FORECAST_RUNS
from featcal.calibration.given_network import given_network
from featcal.calibration.ids import order_of
from featcal.calibration.observations import (
    Observations,
    SimulatedTruth,
    observed_features,
    read_observations,
)
from featcal.calibration.options import Options
from featcal.calibration.past import PastRuns
from featcal.calibration.scatter import SingleRuns
from featcal.calibration.setup import for_features, match_outputs, observed_facts, read_data
from featcal.calibration.training import example_candidates, training_source, watch_extractor
from featcal.core.checks import FloatArray
from featcal.core.errors import FeatcalError, InputError, SimulatorError
from featcal.core.runs import Schema, shared_schema
from featcal.core.streams import key_of
from featcal.execution import Failure
from featcal.execution.journal import Journal
from featcal.execution.run import Run
from featcal.execution.witness import Witness
from featcal.features.choice import CURVE_PAIRS, choose_inputs, follows_a_curve, needs_trial_runs
from featcal.features.predictions import Columns
from featcal.features.protocol import ScatteredRuns, TrainingSource
from featcal.features.resolve import resolve_inputs
from featcal.features.resolved import ResolvedExtractor
from featcal.inference.budget import fewest_runs
from featcal.simulators.protocol import Simulator, conditions_of
from featcal.simulators.streaming import FewRuns
from featcal.space.space import Space

FRUGAL_RUNS = 32  # makes each check of the simulator take two runs
REPLICATES = 4 * SAMPLE_RUNS  # at the best point: they tell its noise to a factor of two

_POINTS_WATCHED = 8
# Set aside whether or not they are run, so that workers and folders change no result: the workers'
# check, the forecast of the time, the journal's witnesses, and the replicates.
_CHECKS = 88 + FORECAST_RUNS + 2 * _POINTS_WATCHED + 2 + REPLICATES
_UNREAD_RUNS = 2 * (1 + _POINTS_WATCHED)  # for each parameter, if one was not seen to be read
# A probe also looks at other points for other lengths, and may try more where some fail.
_PROBES, _SURVEY_RUNS, _MOST_PROBE_RUNS = 3, 8, 157


@dataclass(frozen=True)
class Problem:
    """`observed` has the `inputs` of each observed run, and then the codes of its conditions.

    `spec` is what the inputs were resolved from, and `given` the user's own trained network. With
    past runs alone there is no `simulator`. Its `checks` take at most so many runs.
    """

    space: Space
    options: Options
    run: Run
    data: Observations
    inputs: ResolvedExtractor
    observed: FloatArray
    past: PastRuns | None
    simulator: Simulator | None = None
    spec: Any = None
    given: ResolvedExtractor | None = None
    probe: probing.Probe = probing.Probe()  # noqa: RUF009
    checks: int = 0
    code: str | None = None
    journal: Journal | None = None
    source: TrainingSource | None = None
    realism: Any = (None, None)

    @property
    def columns(self) -> Columns:
        return Columns(
            self.inputs.n_values, self.observed.shape[1] - len(self.inputs.feature_names)
        )

    def simulate(
        self, points: FloatArray, seed: int, purpose: str, journal: Journal | None, label: str
    ) -> tuple[ScatteredRuns, str]:
        """A run at each point, and the first failure's reason."""
        assert self.simulator is not None
        records = as_candidates(self.space.from_unit(points)).records
        runs = SingleRuns(self.simulator, self.inputs, self.run, label, journal)
        return runs.at(points, records, seed, purpose)


def least_budget(space: Space) -> int:
    """Enough for any simulator's checks, and one regression."""
    checks = _CHECKS + _PROBES * _MOST_PROBE_RUNS + _UNREAD_RUNS * (1 + len(space.names))
    return checks + fewest_runs(space.levels)


def prepare(
    simulator: Simulator | None,
    observed: Any,
    space: Space,
    past: PastRuns | None,
    options: Options,
    run: Run,
) -> Problem:
    """`options.extractor` is a contrastive network: one to train, or a trained one."""
    if simulator is None:
        assert past is not None
        return _from_past(observed, space, past, options, run)
    code = run.code_key(simulator)
    # Before the first run, which may change a simulator's own state.
    identity = dict(training_source(simulator, space, shape=(), past=past).identity)
    examples = example_candidates(space, _POINTS_WATCHED)
    probing.check_parameter_names(simulator, examples.names)
    data = read_data(simulator, observed, example_candidates(space, 32), 1, run)[0] or observed
    simulator, data, probe = match_outputs(
        simulator, data, examples.records, example_candidates(space, 32), FRUGAL_RUNS, run, True,
        for_inference=True,
    )  # fmt: skip
    probe.schema_or_raise()
    if conditions := conditions_of(simulator):  # now a row for each run, in their order
        identity["conditions"] = conditions.digest
    past = past and past.arranged(data.schema, conditions)
    run.warn(*(past.warnings if past else ()))
    if probe.ignores_seed:
        raise SimulatorError(
            "The simulator ignores its seed, so its single runs are not independent, and nothing "
            "learned from them can be trusted. Draw every random number from its `rng` (or seed)."
        )
    run.warn(*[probing.OWN_RANDOMNESS] * probe.has_own_randomness)
    checks = _CHECKS + _PROBES * (probe.runs + _SURVEY_RUNS)
    unread = {*examples.names, *(conditions.names if conditions else ())} - probe.names_read
    if unread and not probing.knows_its_parameters(simulator):
        checks += _UNREAD_RUNS * (1 + len(unread))
    realism = observed_facts(options.realism, simulator, examples.records[0], data)
    witness = Witness(FewRuns(simulator, 2, data.shape), run.seed)
    key = [code, space.to_json(), run.seed, data.schema.to_json()]
    journal = run.open_witnessed_journal(key, witness, examples.records)

    spec, given = None, None
    if isinstance(options.extractor, dict) and not options.extractor.get("path"):
        if (spec := options.extractor.get("inputs")) is None:
            checks += 2 * CURVE_PAIRS * needs_trial_runs(data.schema)
            spec = choose_inputs(
                data.schema, partial(_is_curve, simulator, space, data.schema, run, journal)
            )
        inputs = resolve_inputs(spec, data.schema)
        watch_extractor(inputs, simulator, space, FRUGAL_RUNS, run)
    else:
        given, inputs, space = given_network(options.extractor, simulator, space, data.schema, run)
    codes = conditions.codes if conditions else np.empty((data.count, 0))
    features = np.hstack([observed_features(data, inputs, simulator, run), codes])
    source = training_source(simulator, space, shape=data.shape, pool=run)
    assert source.digest is not None
    source = replace(source, identity=identity, schema=data.schema, digest=cache(source.digest))
    return Problem(
        space, options, run, data, inputs, features, past,
        simulator, spec, given, probe, checks, code, journal, source, realism,
    )  # fmt: skip


def _is_curve(
    simulator: Simulator, space: Space, schema: Schema, run: Run, journal: Journal | None
) -> bool:
    """The job's seed is not used, since a stored network serves every seed."""
    question = {"is it": "a curve"}
    if journal and (entry := journal.entries.get(key_of(question))):
        return bool(entry.value)
    points = example_candidates(space, CURVE_PAIRS).records
    pairs = run.collect(Witness(FewRuns(simulator, 2, schema.shape)), points)
    answer = follows_a_curve((each for each in pairs if not isinstance(each, Failure)), schema)
    if journal:
        journal.add(question, "", answer)
    return answer


def _from_past(observed: Any, space: Space, past: PastRuns, options: Options, run: Run) -> Problem:
    if isinstance(observed, SimulatedTruth):
        raise InputError("Without a simulator there is no truth to simulate: give observed data.")
    data = read_observations(observed, past.batch.schema, 1, parameters=space.names)
    try:
        data = data.arranged(shared_schema(past.batch.schema, data.schema))
    except FeatcalError as error:
        raise InputError(f"The past runs do not match the data: {error}") from error
    data = for_features(data.in_order(order_of(data.ids, data.count)), options)
    runs = past.arranged(data.schema)
    run.warn(*runs.warnings)
    if len(runs) < (fewest := fewest_runs(space.levels)):
        raise InputError(
            f"{len(runs):,} past runs in the space are too few to say anything about "
            f"{len(space.names)} parameter(s). The least that would do is {fewest:,}."
        )
    spec = options.extractor.get("inputs") or choose_inputs(
        data.schema, lambda: follows_a_curve(runs.nearest_pairs(CURVE_PAIRS), data.schema)
    )
    inputs = resolve_inputs(spec, data.schema)
    return Problem(space, options, run, data, inputs, inputs(data.runs), runs)
