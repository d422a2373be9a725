"""The test of one candidate: simulate, extract, compare. This is what workers run."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from featcal.aggregators import Comparison, Reference
from featcal.calibration.evidence import (
    SAMPLE_FEATURE_ROWS,
    SAMPLE_RUNS,
    WORST_FEATURES,
    Arrays,
    CandidateEvidence,
)
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.streams import stream
from featcal.features.resolved import ResolvedExtractor
from featcal.realism.distances import compare_facts
from featcal.realism.facts import Facts, measure_facts
from featcal.realism.settings import RealismSettings
from featcal.simulators.protocol import Params, Simulator, releases_gil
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
    """A candidate is rejected at the first look that fails; the shares of alpha sum to one."""

    simulator: Simulator
    extractor: ResolvedExtractor
    reference: Reference
    looks: tuple[Look, ...]
    alpha: float
    seed: int
    batch_size: int
    example_runs: FloatArray = field(repr=False)
    realism: RealismSettings | None = None
    observed_facts: Facts | None = None

    def __call__(self, params: Params) -> tuple[Verdict, CandidateEvidence]:
        rng = stream(self.seed, "candidate", params)
        blocks: list[FloatArray] = []
        sample = self.example_runs[:0]
        p_value, count = 1.0, 0
        for look in self.looks:
            more, shape = look.runs - count, self.extractor.shape
            for runs in run_batches(self.simulator, params, more, rng, shape, self.batch_size):
                # Copied: a simulator may fill the same buffer again, and features may be a view.
                blocks.append(np.array(self.extractor(runs)))
                if len(sample) < min(len(runs), self._runs_kept):
                    sample = runs[: self._runs_kept].copy()
            features = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            blocks, count = [features], len(features)
            comparison = self.reference.compare(features, self.alpha * look.share, rng)
            p_value = min(p_value, comparison.p_value / look.share)
            if not comparison.eligible:
                break
        distances, facts = self._realism(sample, rng) if look is self.looks[-1] else (None, {})
        evidence = self._evidence(comparison, features, sample, facts)
        verdict = Verdict(
            statistic=float(comparison.statistic),
            threshold=float(comparison.threshold),
            p_value=float(p_value),
            eligible=bool(comparison.eligible),
            status="ok",
            reason="",
            n_simulations=count,
            mean_statistic=float(comparison.feature_statistics.mean()),
            at_fault=name_faults(evidence),
            runs_all_equal=count > 1 and _all_equal(sample) and _all_equal(features),
            realism=distances,
        )
        return verdict, evidence

    def warm_up(self) -> None:
        """Load the compiled kernels, which must not count towards a candidate's time-out."""
        rng = stream(self.seed, "warm-up")
        self.reference.compare(self.extractor(self.example_runs), self.alpha, rng)
        self._realism(self.example_runs, rng)

    @property
    def _runs_kept(self) -> int:
        return SAMPLE_RUNS if self.realism is None else REALISM_RUNS

    def _realism(self, runs: FloatArray, rng: Any) -> tuple[dict[str, float] | None, Arrays]:
        if self.realism is None or self.observed_facts is None:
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
        self, comparison: Comparison, features: FloatArray, sample: FloatArray, facts: Arrays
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
            explanations=[self.extractor.explain(i, comparison.directions[i]) for i in worst],
            n_at_fault=n_at_fault,
            facts=facts,
        )


def threads_suffice(simulator: Simulator, extractor: Any) -> bool:
    """A user's own function may hold the GIL, keep state or crash, so it gets processes."""
    parts = extractor if isinstance(extractor, list | tuple) else [extractor]
    return all(releases_gil(part) for part in (simulator, *parts) if callable(part))


def name_faults(evidence: CandidateEvidence) -> str:
    faults = dict.fromkeys(evidence.explanations[: evidence.n_at_fault])
    return "; ".join(list(faults)[:_FAULTS_NAMED])


def _all_equal(runs: FloatArray) -> bool:
    return bool((runs == runs[0]).all())
