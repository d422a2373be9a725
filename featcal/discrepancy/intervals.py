"""One method's answer at every design point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from featcal.core.checks import FloatArray


@dataclass(frozen=True)
class Intervals:
    """A point that is not "ok" has no numbers, so that it cannot be read as an answer."""

    estimate: FloatArray
    lower: FloatArray
    upper: FloatArray
    status: np.ndarray
    reason: np.ndarray

    @classmethod
    def around(cls, estimates: FloatArray, half_widths: FloatArray) -> Self:
        status, reason = (np.full(len(estimates), text, dtype=object) for text in ("ok", ""))
        return cls(
            estimates.copy(), estimates - half_widths, estimates + half_widths, status, reason
        )

    def withhold(self, points: np.ndarray | int, status: str, reason: str) -> None:
        """Give no answer at these points; one already withheld keeps its first reason."""
        chosen = np.zeros(len(self.status), dtype=bool)
        chosen[points] = True
        chosen &= self.status == "ok"
        self.status[chosen], self.reason[chosen] = status, reason
        for values in (self.estimate, self.lower, self.upper):
            values[chosen] = np.nan

    def restrict(self, low: float, high: float) -> None:
        """Keep to the values that the quantity can take."""
        beyond = (self.upper < low - 1e-12) | (self.lower > high + 1e-12)
        self.withhold(beyond, "infeasible", "the interval lies wholly outside the possible values")
        for values in (self.estimate, self.lower, self.upper):
            np.clip(values, low, high, out=values)

    def times(self, unit: float) -> "Intervals":
        numbers = (self.estimate * unit, self.lower * unit, self.upper * unit)
        return Intervals(*numbers, self.status, self.reason)
