"""What `calibrate` and `search` share: set-up, testing candidates, and building the result."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from featcal.aggregators import Aggregator, Reference, make_aggregator
from featcal.calibration import probe as probing
from featcal.calibration.candidates import VERDICT_COLUMNS, Candidates
from featcal.calibration.evidence import SAMPLE_FEATURE_ROWS, SAMPLE_RUNS, Evidence
from featcal.calibration.journal import Journal
from featcal.calibration.observations import MAX_RUNS, Observations, gather, observed_features
from featcal.calibration.options import Options
from featcal.calibration.result import CalibrationResult, RunSettings
from featcal.calibration.shortlist import Shortlist
from featcal.calibration.space import Space
from featcal.calibration.training import example_candidates, training_source
from featcal.calibration.trial import Look, Trial, Verdict, threads_suffice
from featcal.core.checks import check_memory
from featcal.core.cores import available_cores, limit_cores
from featcal.core.errors import InputError, unknown_name, warn
from featcal.core.fingerprint import code_digest, fingerprint
from featcal.core.storage import claim_folder, read_json, write_json
from featcal.core.streams import key_of
from featcal.execution import Executor, Failure, make_executor
from featcal.features import resolve_extractor
from featcal.realism.facts import Facts, measure_facts
from featcal.realism.settings import RealismSettings
from featcal.simulators.protocol import Params, Simulator, label_of
from featcal.simulators.recorded import RecordedRuns
from featcal.simulators.streaming import batch_size

LookPlan = Callable[[Reference, int, float], tuple[Look, ...]]

# Features, their sorted copy and the comparison's work space.
_BYTES_A_FEATURE = 32
# So many candidates are quick ones, whose Python overhead would make threads queue for the GIL.
_MANY_CANDIDATES = 5000


@contextmanager
def open_job(
    simulator: Simulator,
    observed: Any,
    region: Space | Candidates,
    options: Options,
    plan_looks: LookPlan | None = None,
) -> Iterator["Job"]:
    """Without `plan_looks`, each candidate is tested once, on all its runs."""
    aggregator = make_aggregator(options.aggregator)
    probing.check_parameter_names(simulator, example_candidates(region).names)
    with ExitStack() as resources:
        if options.output_dir is not None:
            resources.enter_context(claim_folder(options.output_dir))
        resources.enter_context(limit_cores(options.workers or available_cores()))
        is_few = isinstance(region, Space) or len(region) < _MANY_CANDIDATES
        threads = is_few and threads_suffice(simulator, options.extractor)
        pool = resources.enter_context(
            make_executor(options.executor, options.workers, options.timeout, threads)
        )
        job = Job(simulator, observed, region, options, aggregator, pool, plan_looks)
        if job.journal:
            resources.callback(job.journal.close)
        yield job


class Job:
    def __init__(
        self,
        simulator: Simulator,
        observed: Any,
        region: Space | Candidates,
        options: Options,
        aggregator: Aggregator,
        pool: Executor,
        plan_looks: LookPlan | None,
    ) -> None:
        self._options, self._aggregator, self._pool = options, aggregator, pool
        # Before the first run, which may change a simulator's own state.
        code = self._code_key(simulator)
        self._observed = data = gather(observed, simulator, options.seed, pool)
        is_recorded = isinstance(simulator, RecordedRuns)
        self.n = options.n_simulations or (MAX_RUNS if is_recorded else data.count)
        self.probe = self._probe(simulator, region, code)
        realism, facts = _observed_facts(options.realism, simulator, region, data)
        extractor = resolve_extractor(
            options.extractor,
            shape=data.shape,
            training=training_source(
                simulator, region, shape=data.shape, pool=pool, progress=options.progress
            ),
            models_dir=options.models_dir,
            progress=options.progress,
        )
        size = self.n if self.probe.ignores_seed else batch_size(data.shape)
        self._check_memory(len(extractor.feature_names), 0 if is_recorded else self.n, size)
        with limit_cores(1):  # as in a worker, so that both sides round alike
            features = observed_features(
                data, extractor, simulator, options.seed, pool, options.progress
            )
        self._feature_sample = features[:SAMPLE_FEATURE_ROWS].copy()
        reference = aggregator.prepare(features)
        looks: tuple[Look, ...] = (Look(self.n, 1.0),)
        if plan_looks and not self.probe.ignores_seed:
            looks = plan_looks(reference, self.n, options.alpha)
        example = data.runs[:SAMPLE_RUNS].copy()
        self.trial = Trial(
            simulator, extractor, reference, looks, options.alpha, options.seed, size, example,
            realism, facts,
        )  # fmt: skip
        self.journal = None
        if options.output_dir is not None:
            settings = (aggregator, looks, options.alpha, options.seed, size, realism)
            key = fingerprint([code, extractor, features, data.sample, settings])
            self.journal = Journal(Path(options.output_dir) / "work" / key)
        keep_all = isinstance(region, Candidates) and Shortlist.fits(len(region))
        self._shortlist = Shortlist(self.journal, keep_all)
        self.trial.warm_up()
        pool.refresh()

    def test(
        self, candidates: Sequence[Params], on_verdict: Callable[[Verdict], None]
    ) -> list[Verdict]:
        """A verdict for each candidate, from the journal where it has one."""
        keys = [key_of(params) for params in candidates]
        stored = self.journal.verdicts if self.journal else {}
        verdicts = {key: stored[key] for key in keys if key in stored}
        for key, verdict in verdicts.items():
            self._shortlist.offer(key, verdict, None)
            on_verdict(verdict)
        waiting = {k: params for k, params in zip(keys, candidates, strict=True) if k not in stored}
        waiting_keys = list(waiting)
        for index, outcome in self._pool.map(self.trial, waiting.values()) if waiting else ():
            key = waiting_keys[index]
            if isinstance(outcome, Failure):
                verdicts[key] = Verdict.failed(outcome.reason)
            else:
                verdicts[key], evidence = outcome
                self._shortlist.offer(key, verdicts[key], evidence)
                if self.journal:
                    self.journal.add(key, verdicts[key])
            on_verdict(verdicts[key])
        return [verdicts[key] for key in keys]

    def finish(
        self,
        candidates: Candidates,
        verdicts: list[Verdict],
        *,
        budget: int | None = None,
        simulator_runs: int | None = None,
    ) -> CalibrationResult:
        options, trial = self._options, self.trial
        columns = pd.DataFrame(verdicts, columns=Verdict._fields)[list(VERDICT_COLUMNS)]
        counts = [verdict.n_simulations for verdict in verdicts if verdict.status == "ok"]
        is_recorded = isinstance(trial.simulator, RecordedRuns)
        n = min(counts) if is_recorded and counts else self.n
        distances = [verdict.realism or {} for verdict in verdicts] if trial.realism else []
        result = CalibrationResult(
            table=pd.concat([candidates.frame, columns], axis=1),
            warnings=self._warnings(verdicts, n),
            parameters=candidates.names,
            settings=RunSettings(
                alpha=options.alpha,
                seed=options.seed,
                n_observed=self._observed.count,
                n_simulations=n,
                run_shape=list(self._observed.shape),
                simulator_label=label_of(trial.simulator),
                extractor_label=trial.extractor.label,
                aggregator_label=self._aggregator.label,
                aggregator={"name": self._aggregator.name, **asdict(self._aggregator)},
                feature_names=list(trial.extractor.feature_names),
                looks=[list(look) for look in trial.looks] if budget else [],
                simulator_runs=simulator_runs or sum(counts) + self.probe.runs,
                budget=budget,
            ),
            evidence=self._evidence(candidates),
            truth=self._truth(candidates.names),
            space=candidates.space,
            realism=pd.DataFrame(distances) if any(distances) else None,
        )
        for warning in result.warnings:
            warn(warning)
        if options.output_dir is not None:
            result.save(options.output_dir)
        return result

    def _code_key(self, simulator: Simulator) -> str | None:
        if self._options.output_dir is None:
            return None
        return fingerprint([simulator, code_digest(Path(__file__).parents[1])])

    def _probe(
        self, simulator: Simulator, region: Space | Candidates, code: str | None
    ) -> probing.Probe:
        """Stored too, so that a finished job is repeated without a single run."""
        shape, seed, folder = self._observed.shape, self._options.seed, self._options.output_dir
        name = f"probe-{key_of(code, shape, seed).hex()}.json"
        path = None if folder is None else Path(folder) / "work" / name
        if path and path.is_file():
            return probing.Probe(**read_json(path, "featcal-probe", 1)["probe"])
        found = probing.probe(
            simulator, example_candidates(region).records, shape, seed, self._pool
        )
        if path:
            write_json(path, "featcal-probe", 1, {"probe": asdict(found)})
        return found

    def _check_memory(self, n_features: int, n: int, size: int) -> None:
        workers = self._options.workers or available_cores()
        a_batch = 8 * min(n, size) * math.prod(self._observed.shape)
        features = _BYTES_A_FEATURE * n_features * (self._observed.count + n * workers)
        check_memory(
            features + a_batch * workers,
            f"Comparing {n_features:,} features of {self._observed.count:,} observed and {n:,} "
            f"simulated runs on {workers} workers",
        )

    def _warnings(self, verdicts: list[Verdict], n: int) -> list[str]:
        found = list(self._observed.warnings)
        equal = [verdict.runs_all_equal for verdict in verdicts if verdict.status == "ok"]
        if self.probe.ignores_seed:
            found.append(probing.IGNORED_SEED)
        elif self.probe.has_own_randomness:
            found.append(probing.OWN_RANDOMNESS)
        elif equal and all(equal):
            found.append(probing.EQUAL_RUNS)
        last_share = self.trial.looks[-1].share
        return found + self.trial.reference.warnings(n, self._options.alpha * last_share)

    def _evidence(self, candidates: Candidates) -> Evidence:
        trial, kept = self.trial, self._shortlist.evidence()
        rows = {}
        for row, params in enumerate(candidates):
            if (evidence := kept.pop(key_of(params), None)) is not None:
                rows[row] = evidence
        return Evidence(
            observed_runs=trial.example_runs,
            observed_features=self._feature_sample,
            candidates=rows,
            realism_settings=asdict(trial.realism) if trial.realism else None,
            observed_facts=trial.observed_facts.to_arrays() if trial.observed_facts else {},
            training_history=trial.extractor.history,
        )

    def _truth(self, names: Sequence[str]) -> dict[str, Any] | None:
        truth = self._observed.truth if self._options.truth is None else self._options.truth
        if truth is None:
            return None
        defaults = getattr(self.trial.simulator, "defaults", {})
        return {name: defaults[name] for name in names if name in defaults} | dict(truth)


def _observed_facts(
    wanted: Any, simulator: Simulator, region: Space | Candidates, data: Observations
) -> tuple[RealismSettings | None, Facts | None]:
    """By default, facts are measured if the simulator or the reader says that runs are prices."""
    known = data.series
    if hasattr(simulator, "realism_settings"):
        known = simulator.realism_settings(example_candidates(region).records[0])
    if wanted is False or (wanted is None and known is None):
        return None, None
    if isinstance(wanted, RealismSettings):
        settings = wanted
    else:
        given = dict(wanted) if isinstance(wanted, Mapping) else {}
        names = [field.name for field in fields(RealismSettings)]
        for name in given.keys() - names:
            raise unknown_name("realism option", name, names)
        settings = RealismSettings(**{**(known or {}), **given})
    try:
        return settings, measure_facts(data.sample, settings)
    except InputError as error:
        if wanted is not None:
            raise
        data.warnings.append(f"The stylized facts were not measured. {error}")
        return None, None
