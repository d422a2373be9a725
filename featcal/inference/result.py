"""The best point, the intervals and the traced set, with what is needed to ask more of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from featcal.calibration.job.candidates import CandidatesLike, as_candidates, candidates_in
from featcal.calibration.job.job import verdict_table
from featcal.calibration.job.trial import Verdict
from featcal.calibration.sets.evidence import nested, under
from featcal.calibration.sets.ranges import format_value, parameter_ranges
from featcal.calibration.sets.surface_set import SurfaceSet
from featcal.core.checks import FloatArray, check_probability
from featcal.core.errors import InputError, warn
from featcal.core.parameters import Params
from featcal.core.result import Parts
from featcal.core.runs import as_schema
from featcal.core.storage import PathLike, write_csv
from featcal.core.vectors import EitherSpelling
from featcal.diagnostics.data import Data
from featcal.diagnostics.diagnosis import TOO_FEW, Diagnosis, outlier_lines
from featcal.execution.choice import ExecutorSpec
from featcal.execution.run import RunOptions
from featcal.features.contrastive_features import with_code
from featcal.features.protocol import ExtractorSpec, TorchModule
from featcal.inference import tables, wording
from featcal.inference.learned import Fit
from featcal.inference.legacy import FirstFormat
from featcal.inference.verdict import EXACT as EXACT
from featcal.simulators.conditions import Conditions
from featcal.simulators.protocol import SimulatorLike
from featcal.space.functions import Function, function_interval
from featcal.space.level_set import LevelSet
from featcal.space.limits import UNSETTLED, is_unsettled, limit_text
from featcal.space.search import Search
from featcal.space.space import Space

_TABLES = ("ends", "profiles", "island_table", "rounds", "regions")
_FAR_BELOW = 0.1  # of alpha: a best point that is nearly right fails its test less often
_FACTS = (
    "best", "fit_p_value", "at_fault", "found_best", "guarantee", "why_approximate", "why_exact",
    "why_unresolved", "reading",
)  # fmt: skip
_FORBIDDEN = Verdict.failed("It breaks a constraint.")._replace(status="forbidden")
_OUTSIDE = Verdict.failed("It lies outside the box, where the regression knows nothing.")


def _one_round() -> pd.DataFrame:
    return pd.DataFrame({"round": [1], "runs": np.nan, "share": 1.0, "precision": np.nan})


@dataclass(kw_only=True, repr=False, eq=False)
class InferenceResult(SurfaceSet):
    """What `infer` returns: the best point, the intervals and the traced set.

    Attributes:
        table: Every tested point, in the order of testing, with the columns of a calibration's.
        space: The one that was searched.
        best: The best point's row in `table`; `evidence.candidates[best]` has runs from it.
        fit_p_value: Small if the model does not resemble the data even at its best.
        at_fault: How its runs differ from them, in words; empty if it fits.
        guarantee: "exact": the test of each point keeps the truth with probability at least 1 -
            alpha. The ends of intervals and ranges also rest on the search. Or "approximate": the
            rounds closed in on the tested data, or a regression stood in for tests.
        why_approximate: The reason, if it is approximate.
        why_exact: How the network was kept apart from the tested data, if it is exact.
        why_unresolved: Why the search has not converged; empty if it has.
        reading: How a run was read, and how many values were missing, in words.
        found_best: False if the best point lies where there are no runs.
        rounds: A row for each round: its new `runs`, its region's `share` of the box, and its
            `precision`, which is how many times smaller than the box's own spread the held-out
            errors were.
        regions: The extent of each round's region, in the unit cube.
        ends: The traced ends, from which `intervals()` and `ranges()` are read.
        profiles: Each parameter's profile, from which `p_value_curves()` are read.
        island_table: The table behind `islands()`.
        learned: The network or the regression, kept to answer `test` and `intervals` later.
        diagnosis: The checks of fit, with the `bands` that the report draws; and robust errors.
        data: The observed runs, for `compare_models` and `forecast`.
    """

    kind: ClassVar[str] = "inference"
    _format_version: ClassVar[int] = 2

    space: Space
    best: int
    fit_p_value: float
    at_fault: list[str]
    guarantee: str = EXACT
    why_approximate: str = ""
    found_best: bool
    ends: pd.DataFrame
    profiles: pd.DataFrame
    island_table: pd.DataFrame
    learned: Fit | FirstFormat
    why_exact: str = ""
    why_unresolved: str = ""
    reading: str = ""
    rounds: pd.DataFrame = field(default_factory=_one_round)
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)
    diagnosis: Diagnosis | None = None
    data: Data | None = None

    @property
    def estimate(self) -> dict[str, Any]:
        """The best point, as the simulator got it. A vector's element can be read by name too."""
        best = self.space.records(self.table.loc[[self.best], list(self.parameters)])[0]
        return EitherSpelling(best) if self.space.vectors else best

    @property
    def fits(self) -> bool:
        """False if the model is rejected even at its best. The intervals then mean little."""
        return self.fit_p_value > self.alpha or not self.resolved

    @property
    def resolved(self) -> bool:
        """Whether the search has converged. Until it has, the model is not judged."""
        return not self.why_unresolved

    def intervals(
        self, functions: Mapping[str, Function] | None = None, *, robust: bool = False
    ) -> pd.DataFrame:
        """Intervals that each hold their own quantity with confidence 1 - alpha.

        Args:
            functions: By name, functions from a dict of parameters to a number. Their intervals are
                given in place of the parameters', and take no runs.
            robust: Whether to allow for a wrong model. They are then for the values at which it
                comes nearest to the data, and never narrower. If the data are too few, it warns,
                and gives the plain ones as unsettled.

        Returns:
            A row for each, with `low` and `high`, or the `values` of a listed parameter.
            `low_limit` and `high_limit` are "" for an end that the data set, and otherwise
            "unsettled", "box", "constraint", "failure" (the simulator fails beyond it), or "circle"
            (every value of a periodic parameter fits). A periodic interval wraps if `low > high`.
        """
        doubts = self._opening_lines() or [self._empty_line()] * self.eligible.empty
        sandwich = self.diagnosis.sandwich if robust and self.diagnosis else None
        if robust and self.resolved:
            doubts = [] if sandwich else [TOO_FEW if self.diagnosis else wording.NO_SANDWICH]
        for line in doubts:
            warn(line)
        own = self._intervals(robust)
        if functions is None:
            return own
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise InputError(
                "intervals takes functions by name, such as {'total': lambda p: p['a'] + p['b']}."
            )
        # No test lies at a function's own ends, so it gets the most cautious of the levels found.
        level = float(self.ends.loc[self.ends["kind"].isin(["interval", "listed"]), "level"].max())
        found = LevelSet(self.learned.search, self.learned.cloud, level)
        doubt = UNSETTLED if is_unsettled(own) else ""
        widen = partial(sandwich.widened, best=found.best, alpha=self.alpha) if sandwich else None
        rows: dict[str, tuple[Any, ...]] = {}
        for name, function in functions.items():
            low, high, *limits = function_interval(found, name, function, widen)
            rows[name] = (low, high, [], *(limit or doubt for limit in limits))
        return tables.labelled(rows)

    def _intervals(self, robust: bool = False) -> pd.DataFrame:
        ends, space = self.ends, self.space
        if robust and self.diagnosis and (sandwich := self.diagnosis.sandwich):
            best = self.learned.cloud[0]
            ends = tables.robust_ends(ends, self.profiles, space, best, sandwich, self.alpha)
        elif robust:
            ends = tables.unsettled(ends)
        return tables.interval_table(ends, self.profiles, space)

    def outliers(self) -> pd.DataFrame:
        """Up to five observed values that lie far beyond any that the model gives.

        Returns:
            A row for each: its `run`, `output` and `step`, as indices (-1 for no step); its
            `value`, what was `expected`, and its `p_value`. It `moves` the estimate of one
            `parameter` most, by so many standard errors, from `estimate_without` to
            `estimate_with`.
        """
        return (self.diagnosis or Diagnosis()).outliers_at(self.alpha, self.resolved)

    def whole_data(self) -> Data:
        """The observed runs, as `compare_models` and `forecast` need them.

        Returns:
            Its `data`. An older result has them only if it had up to three runs.

        Raises:
            InputError: If it did not keep them all.
        """
        evidence, test = self.evidence, self.learned.point_test
        if self.data is None and len(evidence.observed_runs) < self.settings.n_observed:
            raise InputError(wording.NO_DATA)
        schema = evidence.schema or as_schema(self.settings.run_shape)
        return self.data or Data(evidence.observed_runs, schema, test.conditions if test else None)

    def ranges(self) -> pd.DataFrame:
        """The whole set's extent, which holds all parameters at once.

        Returns:
            A row for each parameter, and none if the set is empty. The columns are those of a
            calibration's ranges, and the two limits of `intervals`.
        """
        tested = parameter_ranges(self.table, self.space.names, self.space)
        return tables.traced_ranges(tested, self.ends, self.space)

    def islands(self) -> pd.DataFrame:
        """Roughly, the extent of each separate part of the set.

        Returns:
            A row for each island (the best first) and parameter.
        """
        return self.island_table.set_index(["island", "parameter"])

    def p_value_curves(self) -> pd.DataFrame:
        """Each parameter's p-value against its value. Its interval is where that is above alpha.

        Returns:
            A row for each point of a curve: `parameter`, `value` and `p_value`.
        """
        return tables.curve_table(self.ends, self.profiles, self.space, self.alpha)

    def test(
        self,
        candidates: CandidatesLike | Params,
        simulator: SimulatorLike | None = None,
        *,
        inputs: ExtractorSpec = None,
        embedding: TorchModule | None = None,
        seed: int | None = None,
        workers: int | None = None,
        executor: ExecutorSpec = "local",
        timeout: float | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """The same test at any points, on fresh runs outside the budget.

        A result that had no tests asks its regression instead, and makes no run.

        Args:
            candidates: A dict, a list of dicts, a DataFrame or a table's path. The space's fixed
                parameters may be left out.
            simulator: Needed only by a result that was loaded from a folder.
            inputs: Likewise, the `extractor`, if the network was given the features of a function.
            embedding: Likewise, the module that was trained. The result has its weights.
            seed: Fixes every random number; by default the result's own.
            workers: How many cores to use; by default all.
            executor: "local", "dask" or a Dask client, as in `calibrate`.
            timeout: Seconds for each candidate, after which it counts as failed.
            progress: Whether to show progress bars.

        Returns:
            A table like that of `calibrate`. A point that breaks a constraint is not simulated, and
            has the status "forbidden".
        """
        given = candidates_in(self.space, candidates)
        options = RunOptions(
            seed=self.settings.seed if seed is None else seed, workers=workers, executor=executor,
            timeout=timeout, progress=progress,
        )  # fmt: skip
        examples = self.evidence.observed_runs
        allowed = self.space.allows(given.frame)
        verdicts = [_FORBIDDEN] * len(given)
        if allowed.any():
            inside = as_candidates(compress(given, allowed)).with_vectors_of(self.space)
            if point_test := self.learned.point_test:
                inputs = with_code(point_test.network.model, inputs, embedding)
                found = point_test(inside, simulator, inputs, self.settings, examples, options)
            else:
                found = [self._asked(inside.frame.iloc[[row]]) for row in range(len(inside))]
            for row, verdict in zip(np.flatnonzero(allowed), found, strict=True):
                verdicts[row] = verdict
        return verdict_table(given, verdicts)

    def _asked(self, point: pd.DataFrame) -> Verdict:
        space = self.space
        has_fixed = all(np.array_equal(point[k].iloc[0], value) for k, value in space.fixed.items())
        if has_fixed and all(each.holds(point[name]) for name, each in space.dimensions.items()):
            return self.learned.verdicts(space.to_unit(point), self.alpha)[0]
        return _OUTSIDE

    def with_alpha(self, alpha: float) -> Self:
        """The result at another alpha, without simulating.

        Args:
            alpha: One less the confidence.

        Returns:
            A new result, whose ends are all unsettled.
        """
        other = super().with_alpha(alpha) if self.learned.point_test else self._rejudged(alpha)
        if other.alpha == self.alpha:
            return other
        ends = tables.ends_at(other.alpha, self.alpha, self.ends, self.profiles, self.space)
        if other.eligible.empty or self.eligible.empty:
            intervals = ends[ends["kind"] == "interval"].assign(kind="range", limit=UNSETTLED)
            ends = pd.concat([ends[ends["kind"] != "range"], intervals], ignore_index=True)
        if self.diagnosis:
            other.at_fault = self.diagnosis.at_fault(other.alpha * self.resolved)
        return replace(other, ends=ends, island_table=self.island_table[:0])

    def _rejudged(self, alpha: float) -> Self:
        alpha, names = check_probability(alpha), list(self.parameters)
        verdicts = self.learned.verdicts(self.space.to_unit(self.table), alpha)
        return replace(
            self,
            table=verdict_table(as_candidates(self.table[names]), verdicts),
            settings=replace(self.settings, alpha=alpha),
            config=self.config and {**self.config, "alpha": alpha},
        )

    def caveats(self) -> list[str]:
        """Why the ranges may not reach as far as the whole set does, or may not be trusted.

        Returns:
            A statement for each reason.
        """
        found = self._opening_lines()
        found += [self._incomplete_line()] if len(self.failed) else []
        found += [] if self.guarantee == EXACT else self._closing_lines()[:1]
        notes = {name: limit_text(row) for name, row in self.ranges().iterrows()}
        return found + [f"In the range of {name}, {note}." for name, note in notes.items() if note]

    def summary(self) -> str:
        """The best point, the intervals, the ranges, and whether the model fits.

        Returns:
            One statement a line.
        """
        intervals, ranges = self._intervals(), self.ranges()
        best = ", ".join(f"{name}={format_value(self.estimate[name])}" for name in self.space.names)
        lines = self._opening_lines()
        lines.append(f"Best point{'' if self.found_best else ' (not settled)'}: {best}.")
        about = "" if self.guarantee == EXACT else "about "
        proviso = "" if self.fits else ", if the model were right"
        lines += [
            f"Intervals, each at {about}{self._level}{proviso}:",
            *wording.span_lines(intervals),
        ]
        if self.diagnosis and not self.fits:
            lines += wording.robust_lines(self._intervals(True), self.diagnosis.sandwich)
        if len(ranges):
            lines += ["Ranges, which hold all parameters at once:", *wording.span_lines(ranges)]
        else:
            lines.append(self._empty_line())
        lines += wording.island_lines(self.island_table)
        if is_unsettled(intervals) or is_unsettled(ranges):
            lines.append(wording.UNSETTLED_ENDS[bool(self.learned.point_test)])
        if len(self.failed):
            lines.append(self._incomplete_line())
        if self.fits and self.resolved:
            lines.append(f"At its best the model resembles the data (p = {self.fit_p_value:.2g}).")
        if self.reading and self.resolved:
            lines += wording.blind_lines(intervals) + self._shape().flat_lines()
        return "\n".join([*lines, *self.reading.splitlines(), *self._closing_lines()])

    def _surface(self) -> tuple[Search, FloatArray]:
        search, cloud = self.learned.search, self.learned.cloud
        if isinstance(self.learned, FirstFormat):  # it kept only a few points, in and round the set
            cloud = LevelSet(search, cloud, float(self.ends["level"].max())).cloud
        return search, cloud

    def _critical_root(self) -> float:
        return float(self.ends.loc[self.ends["kind"] != "range", "level"].median())

    def _opening_lines(self) -> list[str]:
        outliers = outlier_lines(self.outliers())
        if not self.resolved:
            return [
                f"The fit was not resolved: {self.why_unresolved}. So the model is not judged, and "
                "the intervals may be far wider than the data allow. A larger budget, more rounds "
                "or a smaller box would help.",
                *outliers,
            ]
        if self.fits and (p_value := self.table["p_value"][self.best]) < self.alpha * _FAR_BELOW:
            return [wording.failed_best_line(p_value), *outliers]
        return [
            "The model does not fit the data, even at its best point "
            f"(p = {self.fit_p_value:.2g}), so do not rely on the intervals. The model may be "
            f"wrong, or the truth outside the box. In its runs, {'; '.join(self.at_fault)}.",
            *outliers,
        ] * (not self.fits)

    def _empty_line(self) -> str:
        line = f"No ranges: none of {len(self.table):,} tested points is eligible at {self._level}."
        if self._opening_lines() or len(self.failed):
            return line
        return f"{line} The model may be wrong, or the budget too small: distrust the intervals."

    def _closing_lines(self) -> list[str]:
        settings = self.settings
        basis = (
            f"The test of each point is exact ({len(self.eligible):,} of {len(self.table):,} "
            "passed); the ends rest on the search among them."
        )
        if self.guarantee != EXACT:
            basis = f"The guarantee is approximate: {self.why_approximate}."
        lines = [basis, *filter(None, [self.why_exact])]
        if not settings.budget:
            return lines
        used = f"It used at most {settings.simulator_runs:,} of its {settings.budget:,} runs"
        return [*lines, used + f", in {len(self.rounds)} rounds" * (len(self.rounds) > 1) + "."]

    def save(self, folder: PathLike) -> None:
        """Write `intervals.csv`, and all that a calibration saves.

        Args:
            folder: Where to write. It may hold an earlier result of the same kind.
        """
        super().save(folder)
        write_csv(Path(folder) / "intervals.csv", self._intervals().reset_index())

    def to_parts(self) -> Parts:
        parts, (learned, arrays) = super().to_parts(), self.learned.to_arrays()
        parts.facts |= {"learned": learned, **{name: getattr(self, name) for name in _FACTS}}
        parts.tables |= {name: getattr(self, name) for name in _TABLES}
        parts.arrays |= nested("learned", arrays)
        for each in (self.diagnosis, self.data):
            if each:
                each.add_to(parts)
        if (test := self.learned.point_test) and test.conditions:
            parts.tables["conditions"] = test.conditions.table
            if test.conditions.among is not None:
                parts.tables["all_conditions"] = test.conditions.among
        return parts

    @classmethod
    def fields_from(cls, parts: Parts) -> dict[str, Any]:
        own, facts = super().fields_from(parts), parts.facts["learned"]
        own |= {name: parts.facts[name] for name in _FACTS if name in parts.facts}
        own |= {name: parts.tables[name] for name in _TABLES if name in parts.tables}
        own |= {"diagnosis": Diagnosis.from_parts(parts), "data": Data.from_parts(parts)}
        table, among = map(parts.tables.get, ("conditions", "all_conditions"))
        conditions = None if table is None else Conditions(table, among)
        kind = Fit if "top" in facts else FirstFormat
        arrays = under("learned", parts.arrays)
        return own | {"learned": kind.from_arrays(facts, arrays, own["space"], conditions)}
