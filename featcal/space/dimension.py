"""One parameter of a space: a range of numbers, or listed values."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name

RANGE_KINDS = ("real", "log", "int", "log_int")
_SIMPLE = (str, int, float, np.generic)


@dataclass(frozen=True)
class Dimension:
    """One parameter's values, and their map to and from [0, 1]."""

    kind: str
    low: float = math.nan
    high: float = math.nan
    categories: tuple[Any, ...] = ()

    @property
    def is_log(self) -> bool:
        return self.kind in ("log", "log_int")

    @property
    def is_whole(self) -> bool:
        return self.kind in ("int", "log_int")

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
        values = start + unit * (end - start)
        values = np.clip(np.exp(values) if self.is_log else values, self.low, self.high)
        return np.rint(values).astype(np.int64) if self.is_whole else values

    def to_unit(self, values: Any) -> FloatArray:
        if self.kind == "category":
            return (self.places(values) + 0.5) / len(self.categories)
        start, end = self._edges()
        numeric = np.asarray(values, dtype=float)
        return ((np.log(numeric) if self.is_log else numeric) - start) / (end - start)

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
        return values.dtype.kind in "iuf" and bool(values.between(self.low, self.high).all())

    def evenly_spaced(self, count: int) -> list[Any]:
        """Both ends included; every category; no whole number twice."""
        if self.kind == "category":
            return list(self.categories)
        if count == 1:
            return list(self.from_unit(np.array([0.5])))
        values = (np.geomspace if self.is_log else np.linspace)(self.low, self.high, count)
        return list(np.unique(np.rint(values).astype(np.int64)) if self.is_whole else values)

    def to_json(self) -> Any:
        if self.kind == "category":
            return {"categories": list(self.categories)}
        return [self.low, self.high, self.kind]


def plain_value(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_dimension(name: str, spec: Any) -> Dimension:
    if isinstance(spec, Mapping) and set(spec) == {"categories"}:
        return _categories(name, spec["categories"])
    if isinstance(spec, Sequence | np.ndarray) and not isinstance(spec, str):
        items = list(spec)
        if items and not any(_is_number(item) for item in items):
            return _categories(name, items)
        has_kind = len(items) == 3 and isinstance(items[2], str)
        if (len(items) == 2 or has_kind) and all(_is_number(item) for item in items[:2]):
            return _range(name, items[0], items[1], items[2] if has_kind else "real")
    raise InputError(
        f"The bounds of {name!r} must be (low, high), (low, high, kind), a list of category "
        f"names, or {{'categories': [...]}} for listed numbers; not {spec!r}."
    )


def _categories(name: str, values: Any) -> Dimension:
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"The categories of {name!r} must be a list with at least one value.")
    if any(value in values[:place] for place, value in enumerate(values)):
        raise InputError(f"The categories of {name!r} repeat a value: {values!r}.")
    return Dimension("category", categories=tuple(map(plain_value, values)))


def _range(name: str, low: float, high: float, kind: str) -> Dimension:
    if kind not in RANGE_KINDS:
        raise unknown_name(f"kind for {name!r}:", kind, RANGE_KINDS)
    dimension = Dimension(kind, float(low), float(high))
    if not (math.isfinite(high - low) and low < high):
        raise InputError(
            f"The bounds of {name!r} must be finite with low < high, not ({low}, {high}). "
            "A parameter with one value belongs in `fixed`."
        )
    if dimension.is_log and low <= 0:
        raise InputError(f"{name!r} is on a log scale, so its low bound must be above 0.")
    if dimension.is_whole and (low % 1 or high % 1 or max(-low, high) > 2**53):
        raise InputError(f"The bounds of {name!r} must be whole numbers of size at most 2**53.")
    return dimension
