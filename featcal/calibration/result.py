"""The eligibility set, with what is needed to read it, store it and use it again."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from featcal.calibration.evidence import Evidence
from featcal.calibration.ranges import describe_range, format_value, parameter_ranges
from featcal.calibration.space import Space
from featcal.core.checks import check_probability
from featcal.core.result import Parts, Result
from featcal.core.storage import PathLike, write_csv

_POINTS_A_DIMENSION = 10
# Near the truth most candidates pass, so a search that has found it does far better than this.
_LUCKY_SHARE = 0.05
_SETTLED_SHARE = 0.8


@dataclass(frozen=True)
class RunSettings:
    """How the set was made.

    `aggregator` rebuilds the aggregator through `make_aggregator`; the labels are for reading.
    `looks` pairs each number of runs at which a candidate is tested with its share of alpha;
    only a search has more than one, and only a search has a `budget`.
    """

    alpha: float
    seed: int
    n_observed: int
    n_simulations: int
    run_shape: list[int]
    simulator_label: str
    extractor_label: str
    aggregator_label: str
    aggregator: dict[str, Any]
    feature_names: list[str]
    looks: list[list[float]] = field(default_factory=list)
    simulator_runs: int = 0
    budget: int | None = None


@dataclass(kw_only=True, repr=False, eq=False)
class CalibrationResult(Result):
    """`table` has a row for each candidate: its `parameters`, then `statistic`, `threshold`,
    `p_value`, `eligible`, `status` ("ok" or "failed"), the `reason` for a failure,
    `n_simulations`, the `mean_statistic` over the features, and in `at_fault` the worst features
    of a rejected candidate.

    `realism` has the same rows, with `<fact>_distance` and `<fact>_noise` for each stylized fact.
    """

    kind: ClassVar[str] = "calibration"

    parameters: tuple[str, ...]
    settings: RunSettings
    evidence: Evidence
    truth: dict[str, Any] | None = None
    space: Space | None = None
    realism: pd.DataFrame | None = None

    @property
    def eligible(self) -> pd.DataFrame:
        return self.table[self.table["eligible"]]

    @property
    def rejected(self) -> pd.DataFrame:
        return self.table[~self.table["eligible"] & (self.table["status"] == "ok")]

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["status"] != "ok"]

    @property
    def searched(self) -> bool:
        return self.settings.budget is not None

    def ranges(self) -> pd.DataFrame:
        """See `parameter_ranges`."""
        return parameter_ranges(self.table, self.parameters, self.space)

    def nearest(self, count: int = 5) -> pd.DataFrame:
        """The rejected candidates that missed by least."""
        rejected = self.rejected
        miss = pd.DataFrame({"ratio": rejected["statistic"] / rejected["threshold"]})
        # In a search, a candidate that lasted longer is the nearer one.
        miss["dropped"] = -rejected["n_simulations"] if self.searched else 0
        # Far from the data every KS statistic is 1, and the other features tell candidates apart.
        miss["mean"] = rejected["mean_statistic"]
        return rejected.loc[miss.sort_values(["dropped", "ratio", "mean"]).index[:count]]

    def with_alpha(self, alpha: float) -> "CalibrationResult":
        """The set at another alpha, from the stored p-values and without simulating.

        A candidate that a search dropped early, and that the new alpha would have kept for more
        runs, becomes `failed`: neither eligible nor rejected.
        """
        from featcal.calibration.rejudge import rejudge

        return rejudge(self, check_probability(alpha))

    def summary(self) -> str:
        total, failed = len(self.table), len(self.failed)
        level = f"{100 * (1 - self.settings.alpha):g}% confidence"
        if failed == total:
            return f"No verdict: every candidate failed. The first: {self.failed['reason'].iloc[0]}"
        lines = self._found_lines(level) if len(self.eligible) else self._empty_lines(level)
        if failed:
            lines.insert(
                1,
                f"The set is incomplete: {failed:,} of {total:,} candidates failed, and are "
                f"neither eligible nor rejected. The first: {self.failed['reason'].iloc[0]}",
            )
        if self.searched:
            used, budget = self.settings.simulator_runs, self.settings.budget
            lines.append(f"The search used {used:,} of its {budget:,} simulator runs.")
        return "\n".join(lines)

    def _found_lines(self, level: str) -> list[str]:
        count, ranges = len(self.eligible), self.ranges()
        verb = "is" if count == 1 else "are"
        lines = [f"{count:,} of {len(self.table):,} candidates {verb} eligible at {level}."]
        lines += [describe_range(str(name), row) for name, row in ranges.iterrows()]
        if len(ranges):
            lines.append("Ranges come from tested points: values that were not tested may fit too.")
        in_full = int((self.table["n_simulations"] == self.settings.n_simulations).sum())
        if self.searched and count < _LUCKY_SHARE * in_full:
            lines.append(
                f"The model may be wrong: of {in_full:,} near misses that ran in full only "
                f"{count:,} passed, as luck alone would let through. Test those again with another "
                "seed and more runs."
            )
        elif growing := self._still_growing(ranges):
            lines.append(
                f"The search had not settled: the range of {', '.join(growing)} was still growing, "
                "and may miss the truth. Raise the budget."
            )
        elif self._is_sparse():
            remedy = "Raise the budget" if self.searched else "Test more candidates, search"
            lines.append(f"So few points make the ranges too narrow. {remedy} or shrink the box.")
        return lines

    def _still_growing(self, ranges: pd.DataFrame) -> list[str]:
        """The ranges that the last third of a search's runs widened much. Rows are in order."""
        if not self.searched or self.space is None or len(self.table) >= self.space.size:
            return []
        spent = self.table["n_simulations"].cumsum()
        earlier = self.eligible[spent[self.eligible.index] <= 2 / 3 * spent.iloc[-1]]
        growing = []
        for name in ranges.index[ranges["pinned_down"] & ranges["low"].notna()]:
            to_unit = self.space.dimensions[name].to_unit
            before = np.ptp(to_unit(earlier[name])) if len(earlier) else 0.0
            if before < _SETTLED_SHARE * np.ptp(to_unit(self.eligible[name])):
                growing.append(name)
        return growing

    def _is_sparse(self) -> bool:
        if self.space is None or len(self.table) >= self.space.size:
            return False
        return len(self.eligible) < _POINTS_A_DIMENSION * len(self.space.names)

    def _empty_lines(self, level: str) -> list[str]:
        cause = "the budget too small to find the set" if self.searched else "the truth not listed"
        lines = [
            f"Empty set: no candidate fits the data at {level} ({len(self.rejected):,} rejected).",
            f"The model may be wrong, or {cause}.",
        ]
        varied = [name for name in self.parameters if self.table[name].map(str).nunique() > 1]
        nearest = self.nearest(3)
        for row, record in zip(nearest.index, nearest.to_dict("records"), strict=True):
            values = ", ".join(f"{name}={format_value(record[name])}" for name in varied)
            which = f"candidate {row + 1}" + (f" ({values})" if values else "")
            lines.append(f"Nearest: {which}. At fault: {record['at_fault']}.")
        return lines

    def save(self, folder: PathLike) -> None:
        super().save(folder)
        path = Path(folder) / "realism.csv"
        if self.realism is None:
            path.unlink(missing_ok=True)  # an earlier run's would pass for this one's
        else:
            write_csv(path, pd.concat([self.table[list(self.parameters)], self.realism], axis=1))

    def to_parts(self) -> Parts:
        labels, arrays = self.evidence.take_apart()
        facts = {
            "parameters": self.parameters,
            "settings": asdict(self.settings),
            "evidence": labels,
            "truth": self.truth,
            "space": self.space and self.space.to_json(),
        }
        tables = {} if self.realism is None else {"realism": self.realism}
        return Parts(facts, tables, {name: np.asarray(a) for name, a in arrays.items()})

    @classmethod
    def fields_from(cls, parts: Parts) -> dict[str, Any]:
        facts = parts.facts
        return {
            "parameters": tuple(facts["parameters"]),
            "settings": RunSettings(**facts["settings"]),
            "evidence": Evidence.put_together(facts["evidence"], parts.arrays),
            "truth": facts["truth"],
            "space": facts["space"] and Space.from_json(facts["space"]),
            "realism": parts.tables.get("realism"),
        }
