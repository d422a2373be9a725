"""The robust eligibility set, and the questions that it can answer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypedDict, Unpack

import numpy as np
import pandas as pd

from featcal.calibration.eligibility import EligibilitySet
from featcal.core.checks import check_count, check_probability
from featcal.core.errors import InputError, import_extra, warn
from featcal.core.result import Parts
from featcal.execution.choice import ExecutorSpec
from featcal.execution.run import Run, RunOptions
from featcal.robust import design as designing
from featcal.robust.analyses import Analyses, deserialise, serialise
from featcal.robust.band import p_value_of, threshold_at
from featcal.robust.baseline import Baseline
from featcal.robust.bounds import Bounds, bound_quantities, checked_orders, moment_values
from featcal.robust.data_sets import validate_function
from featcal.robust.data_size import MAX_REPEATS, DataSizeEffect, checked_sizes, measure_data_size
from featcal.robust.members import Evidence, Member, RobustSettings
from featcal.robust.model import InputFunction, InputQuantity, RequirementsLike
from featcal.robust.ranking import rank_by_narrowing
from featcal.robust.reliability import OVERALL, Reliability, assess
from featcal.robust.risk import risk_table, shrinking_warning, shrunk_threshold
from featcal.space.space import Space

Design = Mapping[str, Any]


class PoolOptions(TypedDict, total=False):
    """Where an analysis runs, as in `calibrate`."""

    workers: int | None
    executor: ExecutorSpec
    timeout: float | None


@dataclass(kw_only=True, repr=False, eq=False)
class RobustResult(EligibilitySet):
    """What `calibrate_robust` returns: the set, and the questions that it can answer.

    The methods that ask those never run the model again, and leave their answer in `analyses`.

    Attributes:
        table: The columns of a calibration's. `statistic` is the degree of eligibility.
        inputs: The box of the random inputs.
        settings: How the set was made: alpha, the threshold, the baseline and the data sets.
        evidence: Where each candidate's baseline runs lie among the data, which is all that the
            analyses need.
        analyses: The latest answer of each kind.

    References:
        Bai, Huang and Lam (2021), "Model Calibration via Distributionally Robust Optimization: On
        the NASA Langley Uncertainty Quantification Challenge", <https://arxiv.org/abs/2102.01840>,
        sections 8 to 12.
    """

    kind: ClassVar[str] = "robust"

    inputs: Space
    settings: RobustSettings
    evidence: Evidence
    analyses: Analyses = field(default_factory=Analyses)

    @property
    def alpha(self) -> float:
        """The chance, at most, that a true candidate was rejected."""
        return self.settings.alpha

    @property
    def ranking(self) -> pd.DataFrame:
        """The parameters by their `narrowing`: about the share of their range ruled out."""
        return rank_by_narrowing(self.table, self.parameters)

    def nearest(self, count: int = 5) -> pd.DataFrame:
        """The rejected candidates with the lowest degree of eligibility.

        Args:
            count: How many, at most.

        Returns:
            Their rows of `table`, the nearest first.
        """
        return self.rejected.nsmallest(count, "statistic")

    def bound_expectation(
        self, function: InputQuantity, *, progress: bool = True, **options: Unpack[PoolOptions]
    ) -> Bounds:
        """Bound an expectation over the eligible candidates and distributions.

        Args:
            function: `function(inputs, params)`, which returns an array with a value for each draw,
                or a dict of them.
            progress: Whether to show progress bars.
            **options: `workers`, `executor` and `timeout`, as in `calibrate`.

        Returns:
            The bounds on each quantity.
        """
        checked = self._function(function, "function", None)
        values = partial(Member.evaluate, function=checked)
        with self._run(options, progress, checked) as run:
            found = bound_quantities(self._members(), values, run)
        self._keep(expectations=found)
        return found

    def bound_moments(
        self,
        orders: Sequence[int] = (1, 2),
        *,
        progress: bool = True,
        **options: Unpack[PoolOptions],
    ) -> Bounds:
        """Bound the raw moments of each input, or the probabilities of its categories.

        Args:
            orders: Those of the moments.
            progress: Whether to show progress bars.
            **options: `workers`, `executor` and `timeout`, as in `calibrate`.

        Returns:
            The bounds, in rows such as `E[load]` and `E[load^2]`.
        """
        values = partial(moment_values, orders=checked_orders(orders))
        with self._run(options, progress) as run:
            found = bound_quantities(self._members(), values, run)
        self._keep(moments=found)
        return found

    def assess_reliability(
        self,
        requirements: RequirementsLike,
        design: Design | None = None,
        *,
        progress: bool = True,
        **options: Unpack[PoolOptions],
    ) -> Reliability:
        """Bound the probability and the severity of failing each requirement.

        Args:
            requirements: `requirements(inputs, params, design)`, which returns a dict of arrays. A
                value of 0 or more is a failure.
            design: Its values by name. Without one, the function gets no third argument.
            progress: Whether to show progress bars.
            **options: `workers`, `executor` and `timeout`, as in `calibrate`.

        Returns:
            The bounds, the parameters that move them most, and inputs that fail.
        """
        function = self._function(requirements, "requirements", design)
        with self._run(options, progress, function) as run:
            found = self._assess(function, run)
        self._keep(reliability=found)
        return found

    def optimise_design(
        self,
        requirements: RequirementsLike,
        design: Design,
        *,
        objective: str = "best_case",
        bounds: Mapping[str, tuple[float, float]] | None = None,
        iterations: int = 8,
        step: float = 0.1,
        perturbation: float = 0.1,
        progress: bool = True,
        **options: Unpack[PoolOptions],
    ) -> designing.Optimisation:
        """Lower the failure probability by Kiefer-Wolfowitz coordinate descent.

        Args:
            requirements: As in `assess_reliability`.
            design: Where to start. Its numbers are varied, and anything else stays.
            objective: "best_case" or "worst_case": the least or the greatest failure probability
                over a candidate's eligible distributions. The largest over the candidates is
                lowered.
            bounds: `(low, high)` for any design variable. Equal ends hold it still.
            iterations: How many passes over the variables.
            step: The size of a step, as a share of each variable's starting size.
            perturbation: Likewise, the width of the finite differences.
            progress: Whether to show progress bars.
            **options: `workers`, `executor` and `timeout`, as in `calibrate`.

        Returns:
            The last design, its reliability, and the path to it.

        References:
            Bai, Huang and Lam (2021), "Model Calibration via Distributionally Robust Optimization:
            On the NASA Langley Uncertainty Quantification Challenge",
            <https://arxiv.org/abs/2102.01840>, Algorithm 2.
        """
        function = self._function(requirements, "requirements", design)
        start = function.design or {}
        variables = designing.design_variables(start, bounds)
        schedule = designing.Schedule(objective, iterations, step, perturbation)
        with self._run(options, progress, function) as run:
            goal = designing.Objective(self._members(), function, objective, run)
            designs, values, skipped = designing.descend(goal, start, variables, schedule, progress)
            best = designs[-1]
            reliability = self._assess(self._function(requirements, "requirements", best), run)
        history = pd.DataFrame({"objective": values}).rename_axis("iteration")
        path = pd.DataFrame(designs, history.index)
        found = designing.Optimisation(objective, start, best, history, path, skipped, reliability)
        self._keep(optimisation=found)
        return found

    def vary_data_size(
        self,
        sizes: Sequence[int] | None = None,
        *,
        repeats: int = 3,
        progress: bool = True,
        **options: Unpack[PoolOptions],
    ) -> DataSizeEffect:
        """Find the set again from subsamples of the data, to show what more data would bring.

        Args:
            sizes: Numbers of observed runs; by default an eighth, a quarter, half and all of them.
            repeats: Subsamples of each size.
            progress: Whether to show progress bars.
            **options: `workers`, `executor` and `timeout`, as in `calibrate`.

        Returns:
            The eligible share, and each parameter's narrowing, by size.
        """
        sizes = checked_sizes(sizes, self.settings.data_sets[0].n_observed)
        repeats = check_count(repeats, "repeats", maximum=MAX_REPEATS)
        judged = self.table.loc[self.table["status"] == "ok", list(self.parameters)]
        if not len(judged):
            raise InputError("Every candidate failed, so there is no set to vary.")
        with self._run(options, progress) as run:
            found = measure_data_size(self.evidence, judged, self.settings, sizes, repeats, run)
        self._keep(data_size=found)
        return found

    def risk_levels(
        self, shares: Sequence[float] = (0, 0.02, 0.04, 0.06, 0.08, 0.1)
    ) -> pd.DataFrame:
        """What removing the least eligible candidates would cost.

        Args:
            shares: The shares of the set to remove.

        Returns:
            A row for each, with the number still `eligible`, the `threshold` and the `confidence`.
        """
        degrees, settings = self.eligible["statistic"].to_numpy(), self.settings
        return risk_table(degrees, shares, settings.threshold, len(settings.feature_names))

    def shrink(self, share: float) -> RobustResult:
        """The set without its least eligible candidates, at the confidence that is left.

        That level is read off the same data, so it is a guide and no longer a guarantee.

        Args:
            share: How much of the set to remove, at least 0 and below 1.

        Returns:
            A new result, without the analyses.
        """
        settings = self.settings
        cut = shrunk_threshold(self.eligible["statistic"].to_numpy(), share, settings.threshold)
        if cut == settings.threshold:
            return self._judged_by(settings)
        alpha = float(p_value_of(cut, len(settings.feature_names)))
        asked = settings.shrunk_from or settings.alpha
        shrunk = self._judged_by(replace(settings, alpha=alpha, threshold=cut, shrunk_from=asked))
        warn(shrunk.warnings[-1])
        return shrunk

    def with_alpha(self, alpha: float) -> RobustResult:
        """The set at another alpha, from the stored statistics and without simulating.

        Args:
            alpha: One less the confidence.

        Returns:
            A new result, without the analyses.
        """
        alpha = check_probability(alpha)
        cut = threshold_at(alpha, len(self.settings.feature_names))
        result = self._judged_by(
            replace(self.settings, alpha=alpha, threshold=cut, shrunk_from=None)
        )
        result.config = self.config and {**self.config, "alpha": alpha}
        return result

    def to_parts(self) -> Parts:
        parts = super().to_parts()
        parts.tables["records"]["faults"] = pd.Series(self.evidence.faults, dtype=object)
        parts.facts |= {"inputs": self.inputs.to_json(), "settings": asdict(self.settings)}
        parts.facts["analyses"] = serialise(self.analyses, "analyses", parts.tables)
        parts.arrays |= self.evidence.to_arrays()
        return parts

    @classmethod
    def fields_from(cls, parts: Parts) -> dict[str, Any]:
        facts, settings = parts.facts, RobustSettings.from_json(parts.facts["settings"])
        faults, count = list(parts.tables["records"]["faults"]), len(settings.data_sets)
        return super().fields_from(parts) | {
            "inputs": Space.from_json(facts["inputs"]),
            "settings": settings,
            "evidence": Evidence.from_arrays(parts.arrays, count, faults),
            "analyses": deserialise(facts["analyses"], parts.tables),
        }

    @property
    def _level(self) -> str:
        digits = 6 if self.settings.shrunk_from is None else 3
        return f"{100 * (1 - self.alpha):.{digits}g}% confidence"

    def _found_lines(self) -> list[str]:
        ranges, ranking = self.ranges(), self.ranking
        lines = self._range_lines(ranges, ", whatever the inputs' distribution")
        if len(ranking) > 1 and len(self.rejected):
            lines.append(f"From most to least narrowed by the data: {', '.join(ranking.index)}.")
        lines.append("Ranges and bounds come from tested points: untested values may fit too.")
        return lines + self._doubts(ranges)

    def _empty_lines(self) -> list[str]:
        return [
            f"Empty set: at {self._level}, no candidate fits the data under any distribution of "
            f"the inputs ({len(self.rejected):,} rejected).",
            "The model or its input box may be wrong, the truth not listed, or the baseline too "
            "small.",
        ]

    def _closing_lines(self) -> list[str]:
        lines = []
        if assessed := self.analyses.reliability:
            lines.append(f"The design fails with probability {_failure(assessed)}.")
        if found := self.analyses.optimisation:
            lines.append(
                f"Optimising the design took its {found.objective.replace('_', '-')} failure "
                f"probability from {found.start_value:.3g} to {found.value:.3g}. "
                f"It then fails with probability {_failure(found.reliability)}."
            )
        return lines

    @contextmanager
    def _run(
        self, options: PoolOptions, progress: bool, function: InputFunction | None = None
    ) -> Iterator[Run]:
        import_extra("highspy", "robust")
        with Run(RunOptions(**options, progress=progress)) as run:
            if function is not None:
                validate_function(
                    function, self._baseline, [m.params for m in self._members()], run
                )
            yield run
        self.warnings = list(dict.fromkeys([*self.warnings, *run.warnings]))

    @property
    def _baseline(self) -> Baseline:
        of = self.settings
        return Baseline(self.inputs, of.n_baseline, of.baseline, of.sampling, of.seed)

    def _members(self) -> list[Member]:
        if not len(self.eligible):
            raise InputError("No candidate is eligible, so there is nothing to take bounds over.")
        rows, baseline, limit = (
            self.eligible.index.tolist(),
            self._baseline,
            self.settings.threshold,
        )
        return [self.evidence.member(row, self.records[row], baseline, limit) for row in rows]

    def _function(self, function: Any, role: str, design: Design | None) -> InputFunction:
        vectorized = self.settings.vectorized
        return InputFunction(function, role, vectorized=vectorized, design=design, method=role)

    def _assess(self, requirements: InputFunction, run: Run) -> Reliability:
        candidates = self.table[list(self.parameters)]
        return assess(self._members(), candidates, requirements, run)

    def _keep(self, **answer: Any) -> None:
        outdated = self.analyses.warnings()
        self.analyses = replace(self.analyses, **answer)
        self.warnings = [w for w in self.warnings if w not in outdated] + self.analyses.warnings()
        for warning in Analyses(**answer).warnings():
            warn(warning)

    def _judged_by(self, settings: RobustSettings) -> RobustResult:
        """The analyses are dropped: they hold for one threshold only."""
        eligible = self.table["statistic"] <= settings.threshold
        table = self.table.assign(
            threshold=np.where(self.table["status"] == "ok", settings.threshold, np.nan),
            eligible=eligible,
            at_fault=np.where(eligible, "", self.evidence.faults),
        )
        outdated = [*self.analyses.warnings(), *shrinking_warning(self.settings)]
        warnings = [w for w in self.warnings if w not in outdated] + shrinking_warning(settings)
        return replace(self, table=table, settings=settings, warnings=warnings, analyses=Analyses())


def _failure(reliability: Reliability) -> str:
    overall = reliability.failure.table.loc[OVERALL]
    return f"{overall['lower']:.3g} to {overall['upper']:.3g}"
