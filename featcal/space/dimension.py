"""One parameter of a space: a range of numbers, or listed values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray

RANGE_KINDS = ("real", "log", "int", "log_int", "periodic")
_SIMPLE = (str, int, float, np.generic)


@dataclass(frozen=True)
class Dimension:
    """One parameter's values, and their map to and from [0, 1].

    A periodic one's circle is cut open at the share `turn` of the way from `low` to `high`.
    """

    kind: str
    low: float = math.nan
    high: float = math.nan
    categories: tuple[Any, ...] = ()
    turn: float = 0.0

    @property
    def is_log(self) -> bool:
        return self.kind in ("log", "log_int")

    @property
    def is_whole(self) -> bool:
        return self.kind in ("int", "log_int")

    @property
    def is_periodic(self) -> bool:
        return self.kind == "periodic"

    @property
    def span(self) -> float:
        """What the unit interval stands for: in the logarithm, if it `is_log`."""
        return float(np.ptp(self._edges()))

    def turned(self, place: float) -> "Dimension":
        """With its seam at what is now `place`."""
        return replace(self, turn=float(self.turn + place) % 1) if self.is_periodic else self

    def _edges(self) -> FloatArray:
        # Half a step on each side gives the two end values their full share.
        margin = 0.5 if self.is_whole else 0.0
        edges = np.array([self.low - margin, self.high + margin])
        return np.log(edges) if self.is_log else edges

    def from_unit(self, unit: FloatArray) -> np.ndarray | list[Any]:
        if self.kind == "category":
            count = len(self.categories)
            return [self.categories[i] for i in np.minimum(unit * count, count - 1).astype(int)]
        start, end = self._edges()
        values = start + ((unit + self.turn) % 1 if self.is_periodic else unit) * (end - start)
        values = np.clip(np.exp(values) if self.is_log else values, self.low, self.high)
        return np.rint(values).astype(np.int64) if self.is_whole else values

    def to_unit(self, values: Any) -> FloatArray:
        if self.kind == "category":
            return (self.places(values) + 0.5) / len(self.categories)
        start, end = self._edges()
        numeric = np.asarray(values, dtype=float)
        unit = ((np.log(numeric) if self.is_log else numeric) - start) / (end - start)
        return (unit - self.turn) % 1 if self.is_periodic else unit

    def places(self, values: Iterable[Any]) -> FloatArray:
        """Each value's place among the categories, by value or else by its text; NaN if none."""
        by_text = {str(value): place for place, value in enumerate(self.categories)}
        by_value = {v: place for place, v in enumerate(self.categories) if isinstance(v, _SIMPLE)}

        def place_of(value: Any) -> float:
            place = by_value.get(value) if isinstance(value, _SIMPLE) else None
            return by_text.get(str(value), math.nan) if place is None else place

        return np.fromiter(map(place_of, values), dtype=float)

    def column(self, values: Any) -> pd.Series:
        """Left to itself, pandas would turn a listed 1 into 1.0, and None into NaN."""
        is_mixed = len({type(value) for value in self.categories}) > 1
        return pd.Series(values, dtype=object if is_mixed else None)

    def holds(self, values: pd.Series) -> bool:
        if self.kind == "category":
            return not np.isnan(self.places(values)).any()
        if values.dtype.kind not in "iuf":
            return False
        is_inside = np.isfinite(values) if self.is_periodic else values.between(self.low, self.high)
        return bool(is_inside.all())

    def evenly_spaced(self, count: int) -> list[Any]:
        """Both ends included, unless they are one point; every category; no whole number twice."""
        if self.kind == "category":
            return list(self.categories)
        if count == 1:
            return list(self.from_unit(np.array([0.5])))
        spaced = np.geomspace if self.is_log else np.linspace
        values = spaced(self.low, self.high, count, endpoint=not self.is_periodic)
        return list(np.unique(np.rint(values).astype(np.int64)) if self.is_whole else values)

    def to_json(self) -> Any:
        if self.kind == "category":
            return {"categories": list(self.categories)}
        if self.turn:
            return {"periodic": [self.low, self.high], "turn": self.turn}
        return [self.low, self.high, self.kind]


def plain_value(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
