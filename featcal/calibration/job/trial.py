"""The test of one candidate: simulate, extract, compare. This is what workers run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from featcal.aggregators import Comparison, Reference
from featcal.calibration.job.noise import are_alike
from featcal.calibration.sets.evidence import (
    SAMPLE_FEATURE_ROWS,
    SAMPLE_RUNS,
    WORST_FEATURES,
    Arrays,
    CandidateEvidence,
)
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import Runs, UnevenRuns, as_rows, join_runs
from featcal.core.runs.batch import surplus_lengths
from featcal.core.streams import stream
from featcal.execution.witness import Witness, digest_of
from featcal.features.feature_maps import verdict
from featcal.features.resolved import ResolvedExtractor
from featcal.realism.distances import compare_facts
from featcal.realism.facts import Facts, measure_facts
from featcal.realism.settings import RealismSettings
from featcal.simulators.protocol import Params, Simulator, conditions_of, releases_gil
from featcal.simulators.streaming import run_batches

REALISM_RUNS = 1000
_FAULTS_NAMED = 3


class Look(NamedTuple):
    """A test after `runs` runs in all, at this `share` of alpha."""

    runs: int
    share: float


class Verdict(NamedTuple):
    """A row of the result table, and what else is kept for every candidate."""

    statistic: float
    threshold: float
    p_value: float
    eligible: bool
    status: str
    reason: str
    n_simulations: int
    mean_statistic: float
    at_fault: str
    runs_all_equal: bool = False
    realism: dict[str, float] | None = None

    @classmethod
    def failed(cls, reason: str) -> "Verdict":
        return cls(np.nan, np.nan, np.nan, False, "failed", reason, 0, np.nan, "")


@dataclass(frozen=True)
class Trial:
    """A candidate is rejected at the first look that fails; the shares of alpha sum to one.

    A length that was the same in the data and in the trial runs is no feature. If a candidate's
    runs then differ in it, their surplus length joins the features for that candidate.
    """

    simulator: Simulator
    extractor: ResolvedExtractor
    reference: Reference
    looks: tuple[Look, ...]
    alpha: float
    seed: int
    batch_size: int
    example_runs: Runs = field(repr=False)
    realism: RealismSettings | None = None
    observed_facts: Facts | None = None
    witness: Witness | None = None
    take_notes: Callable[[FloatArray, np.random.Generator], Arrays] | None = None

    def __call__(self, params: Params) -> tuple[Verdict, CandidateEvidence, str]:
        """The verdict, what illustrates it, and the digest that the journal keeps with it."""
        rng = stream(self.seed, "candidate", params)
        is_own_witness = self.witness is not None and self.witness.purpose == "candidate"
        drawn = _Drawn(SAMPLE_RUNS if self.realism is None else REALISM_RUNS, is_own_witness)
        reference, p_value = self.reference.at(params), 1.0
        for look in self.looks:
            for runs, extractor in self._simulate(params, look.runs - drawn.count, rng):
                drawn.add(runs, extractor(runs), surplus_lengths(runs, self.extractor.schema))
            if (features := drawn.compared).shape[1] > reference.n_features:
                no_surplus = np.pad(self.reference.observed, ((0, 0), (0, 1)))
                reference = self.reference._with_features(no_surplus).at(params)
            comparison = reference.compare(features, self.alpha * look.share, rng)
            p_value = min(p_value, comparison.p_value / look.share)
            if not comparison.eligible:
                break
        is_full = look is self.looks[-1]
        distances, facts = self._realism(drawn.runs, rng) if is_full else (None, {})
        evidence = self._evidence(comparison, features, drawn.runs, facts)
        if self.take_notes:
            evidence.notes = self.take_notes(drawn.features, rng)
        digest = drawn.digest or (self.witness.digest(params) if self.witness else "")
        return _verdict(comparison, p_value, drawn, evidence, distances), evidence, digest

    def warm_up(self) -> None:
        """Load the compiled kernels, which must not count towards a candidate's time-out."""
        rng = stream(self.seed, "warm-up")
        features = self.extractor(self.example_runs)
        if conditions_of(self.simulator):  # a group for each observed run
            features = self.reference.observed
        self.reference.compare(features, self.alpha, rng)
        self._realism(self.example_runs, rng)

    def _simulate(
        self, params: Params, n: int, rng: np.random.Generator
    ) -> Iterator[tuple[Runs, ResolvedExtractor]]:
        """Batches, each with its extractor. Under conditions, each row gets an equal share."""
        shape, size = self.extractor.shape, self.batch_size
        if not (conditions := conditions_of(self.simulator)):
            for runs in run_batches(self.simulator, params, n, rng, shape, size):
                yield runs, self.extractor
            return
        share = n // len(conditions)
        for start in range(0, len(conditions), step := max(size // share, 1)):
            batches = [
                runs.copy()
                for row in conditions.rows[start : start + step]
                for runs in run_batches(self.simulator, {**params, **row}, share, rng, shape, size)
            ]
            codes = conditions.codes[start : start + step].repeat(share, axis=0)
            yield join_runs(batches), self.extractor.under(codes)

    def _explain(self, index: int, direction: int) -> str:
        if index < self.reference.n_features:
            return self.extractor.explain(index, direction)
        return verdict("the number of values", direction)

    def _realism(self, runs: Runs, rng: Any) -> tuple[dict[str, float] | None, Arrays]:
        if self.realism is None or self.observed_facts is None or isinstance(runs, UnevenRuns):
            return None, {}
        try:
            facts = measure_facts(runs, self.realism)
            distances = compare_facts(self.observed_facts, facts, rng)
        except InputError:  # such as a negative price: the verdict stands without the facts
            return None, {}
        columns: dict[str, float] = {}
        for name, fact in distances.items():
            columns |= {f"{name}_distance": fact.distance, f"{name}_noise": fact.noise}
        return columns, facts.to_arrays()

    def _evidence(
        self, comparison: Comparison, features: FloatArray, sample: Runs, facts: Arrays
    ) -> CandidateEvidence:
        worst = [int(index) for index in comparison.at_fault[:WORST_FEATURES]]
        n_at_fault = len(worst)
        if n_at_fault < WORST_FEATURES:
            ranked = np.argsort(-comparison.feature_statistics, kind="stable")[:WORST_FEATURES]
            worst = list(dict.fromkeys(worst + ranked.tolist()))[:WORST_FEATURES]
        return CandidateEvidence(
            runs=sample[:SAMPLE_RUNS].copy(),
            features=features[:SAMPLE_FEATURE_ROWS, worst],
            feature_indices=worst,
            feature_statistics=comparison.feature_statistics[worst].tolist(),
            explanations=[self._explain(i, comparison.directions[i]) for i in worst],
            n_at_fault=n_at_fault,
            facts=facts,
        )


class _Drawn:
    """All the features of a candidate's runs so far, and a few of the runs."""

    def __init__(self, runs_kept: int, wants_digest: bool) -> None:
        self.count, self.digest = 0, ""
        self.runs: Runs = np.empty(0)
        self._runs_kept, self._wants_digest = runs_kept, wants_digest
        self._blocks: list[FloatArray] = []
        self._surplus: list[FloatArray] = []

    def add(self, runs: Runs, features: FloatArray, surplus: FloatArray) -> None:
        # Copied: a simulator may fill the same buffer again, and features may be a view.
        self._blocks.append(np.array(features))
        if len(self.runs) < min(len(runs), self._runs_kept):
            self.runs = runs[: self._runs_kept].copy()
        if self._wants_digest and not self.count:
            self.digest = digest_of(as_rows(runs))
        self._surplus.append(surplus)
        self.count += len(runs)

    @property
    def features(self) -> FloatArray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    @property
    def compared(self) -> FloatArray:
        """The features; and last each run's surplus length, if some run has one."""
        if not any(surplus.any() for surplus in self._surplus):
            return self.features
        return np.column_stack([self.features, np.concatenate(self._surplus)])


def _verdict(
    comparison: Comparison,
    p_value: float,
    drawn: _Drawn,
    evidence: CandidateEvidence,
    distances: dict[str, float] | None,
) -> Verdict:
    return Verdict(
        statistic=float(comparison.statistic),
        threshold=float(comparison.threshold),
        p_value=float(p_value),
        eligible=bool(comparison.eligible),
        status="ok",
        reason="",
        n_simulations=drawn.count,
        mean_statistic=float(comparison.feature_statistics.mean()),
        at_fault=name_faults(evidence),
        runs_all_equal=drawn.count > 1
        and are_alike(as_rows(drawn.runs))
        and are_alike(drawn.features),
        realism=distances,
    )


def threads_suffice(simulator: Simulator, extractor: Any) -> bool:
    """A user's own function may hold the GIL, keep state or crash, so it gets processes."""
    parts = extractor if isinstance(extractor, list | tuple) else [extractor]
    inputs = [part.get("inputs") for part in parts if isinstance(part, Mapping)]
    if not all(threads_suffice(simulator, each) for each in inputs):
        return False
    return all(releases_gil(part) for part in (simulator, *parts) if callable(part))


def name_faults(evidence: CandidateEvidence) -> str:
    faults = dict.fromkeys(evidence.explanations[: evidence.n_at_fault])
    return "; ".join(list(faults)[:_FAULTS_NAMED])
