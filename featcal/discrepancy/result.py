"""The result of discrepancy learning."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from featcal.core import storage
from featcal.core.result import Result
from featcal.discrepancy.points import describe

# The tables' own columns, which no design variable may be called.
COLUMNS = (
    "estimate",
    "lower",
    "upper",
    "simulated_mean",
    "discrepancy",
    "observed_mean",
    "n_observed",
    "extrapolated",
    "status",
    "reason",
    "method",
)
_MOST_LISTED = 3


@dataclass(kw_only=True, repr=False, eq=False)
class DiscrepancyResult(Result):
    """Intervals for the real system, each holding at its own design point with level 1 - alpha.

    Attributes:
        table: A row for each design point asked for, in the order given: the design variables, then
            `estimate`, `lower`, `upper`, `simulated_mean`, `discrepancy` (the estimate less that
            mean), `observed_mean`, `n_observed`, `extrapolated`, `status` and `reason`. The status
            is "ok", "failed", "infeasible" or "no_data"; only "ok" rows have an estimate and an
            interval.
        observed: The same columns for each observed point.
        by_method: A row for each method that ran and each point of either table.
        variables: The design variables' names.
        quantity: What the intervals are for, in words.
        method: The one behind `table`.
        alpha: One less each interval's confidence.
        scale: The scaled regression's factor on the simulator, if that ran and could tell one.
        settings: The runs, seed, smoother and moments that were used.
    """

    kind: ClassVar[str] = "discrepancy"
    _facts = ("variables", "quantity", "method", "alpha", "scale", "settings")
    _tables = ("observed", "by_method")

    observed: pd.DataFrame
    by_method: pd.DataFrame
    variables: list[str]
    quantity: str
    method: str
    alpha: float
    scale: float | None
    settings: dict[str, Any]

    def summary(self) -> str:
        """The intervals, and how far the simulator is from them.

        Returns:
            One statement a line.
        """
        answered = self.table[self.table["status"] == "ok"]
        level = f"{100 * (1 - self.alpha):.10g}%"
        whose = "simulator's" if self.method == "simulation" else "real system's"
        if len(self.table) == len(answered) == 1:
            headline = (
                f"The {whose} {self.quantity} {self._intervals(answered)[0]} ({level} interval)."
            )
        elif len(answered):
            headline = (
                f"{level} intervals for the {whose} {self.quantity} "
                f"at {len(answered):,} of {len(self.table):,} design points."
            )
        else:
            headline = f"No design point has an interval for the {whose} {self.quantity}."
        unobserved = answered[answered["n_observed"] == 0]
        listed = len(self.table) > 1 and len(unobserved) <= _MOST_LISTED
        lines = [
            headline,
            *(f"Unobserved: the value {text}." for text in self._intervals(unobserved) if listed),
            f"Method: {self.method}, from {self.observed['n_observed'].sum():,} observations at "
            f"{len(self.observed):,} points of {', '.join(self.variables)}, "
            f"and {self.settings['n_simulations']:,} simulations a point.",
            *self._about_discrepancy(answered),
            *self._about_width(),
            *self._about_gaps(),
        ]
        return "\n".join(lines)

    def _intervals(self, rows: pd.DataFrame) -> list[str]:
        texts = []
        for row in rows.head(_MOST_LISTED).to_dict("records"):
            size = max(abs(row["lower"]), abs(row["upper"]))
            width = row["upper"] - row["lower"]
            digits = int(min(3 + np.log10(max(size / width, 1)), 15)) if width else 6
            where = describe({name: row[name] for name in self.variables})
            texts.append(f"at {where} is {row['lower']:.{digits}g} to {row['upper']:.{digits}g}")
        return texts

    def _about_discrepancy(self, answered: pd.DataFrame) -> list[str]:
        if self.method == "simulation" or answered.empty:
            return []
        low = int((answered["simulated_mean"] < answered["lower"]).sum())
        high = int((answered["simulated_mean"] > answered["upper"]).sum())
        if low + high == 0:
            lines = ["The simulator's own value lies inside every interval."]
        else:
            lines = [
                f"The simulator's own value lies below {low:,} and above {high:,} of the "
                f"intervals. (A right one would miss {self.alpha * len(answered):.2g} on average, "
                "often several neighbours at once.)"
            ]
        if self.scale is not None and self.method.startswith("scaled"):
            lines.append(f"The fit multiplies the simulator's value by {self.scale:.4g}.")
        return lines

    def _about_width(self) -> list[str]:
        if self.method in ("data", "simulation"):
            return []
        ours, theirs = self.widths(self.method), self.widths("data")
        both = np.isfinite(ours) & (theirs > 0)
        if not both.any():
            return []
        ratio = ours[both].mean() / theirs[both].mean()
        return [
            f"At observed points, intervals are {ratio:.2f} times as wide as from the data alone."
        ]

    def _about_gaps(self) -> list[str]:
        missing = self.table[self.table["status"] != "ok"]
        return [
            f"No interval at {len(rows):,} of {len(self.table):,} ({status}): "
            f"{rows['reason'].iloc[0].rstrip('.')}."
            for status, rows in missing.groupby("status")
        ]

    def widths(self, method: str) -> np.ndarray:
        """The widths of one method's intervals.

        Args:
            method: A method that ran.

        Returns:
            A width for each of its rows in `by_method`; NaN where it gives no interval.
        """
        rows = self.by_method[self.by_method["method"] == method]
        return (rows["upper"] - rows["lower"]).to_numpy()

    def save(self, folder: storage.PathLike) -> None:
        """Write `results.csv`, `by_method` as `methods.csv`, and what `load_result` reads.

        Args:
            folder: Where to write. It may hold an earlier result of the same kind.
        """
        super().save(folder)
        storage.write_csv(Path(folder) / "methods.csv", self.by_method)
