"""Each parameter's range over the eligible candidates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from featcal.space.circle import facing, goes_round
from featcal.space.limits import limit_text
from featcal.space.space import Dimension, Space

COLUMNS = ("low", "high", "values", "tested_low", "tested_high", "touches_box", "pinned_down")
# Shares of the box's side: this near an edge touches it, and this wide says nothing.
_EDGE = 0.02
UNINFORMATIVE_WIDTH = 0.8


def parameter_ranges(
    table: pd.DataFrame, parameters: Sequence[str], space: Space | None
) -> pd.DataFrame:
    """A row for each parameter that varies; no rows when nothing is eligible.

    Numbers have `low` and `high`, categories their eligible `values`. `touches_box` is "low",
    "high", "both" or "". Without a space, the box is the span of the tested values. A periodic
    range wraps if `low` is above `high`.
    """
    eligible = table[table["eligible"]]
    rows = {}
    for name in parameters if len(eligible) else ():
        dimension = (space.dimensions.get(name) if space else None) or span_of(table[name])
        if dimension is None:
            continue
        if dimension.kind == "category":
            rows[name] = _category_row(eligible[name], dimension)
        elif dimension.is_periodic:
            rows[name] = _periodic_row(eligible[name], table[name], dimension)
        else:
            rows[name] = _number_row(eligible[name], table[name], dimension)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=list(COLUMNS))
    return frame.rename_axis("parameter")


def varied(table: pd.DataFrame, parameters: Sequence[str]) -> list[str]:
    return [name for name in parameters if table[name].map(str).nunique() > 1]


def span_of(values: pd.Series) -> Dimension | None:
    """The dimension that a column of candidates covers, or None if it is constant."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        categories = tuple(values.map(str).unique())
        return Dimension("category", categories=categories) if len(categories) > 1 else None
    low, high = float(values.min()), float(values.max())
    if low == high:
        return None
    is_log = low > 0 and high > 20 * low
    if is_log:  # uniform draws from near 0 span orders of magnitude too
        middles = np.sqrt(low) * np.sqrt(high), (low + high) / 2
        is_log = bool(np.median(values.unique()) < np.mean(middles))
    return Dimension("log" if is_log else "real", low, high)


def span_text(low: float, high: float) -> str:
    if low == high:
        return format_value(low)
    if low > high:  # both ends are near a bound, and so may share many digits with it
        return f"{format_value(low, 5)} round to {format_value(high, 5)}"
    # Enough digits to show the width to two of its own.
    digits = 4
    while digits < 17 and 10.0 ** (2 - digits) * max(abs(low), abs(high)) > high - low:
        digits += 1
    return f"{format_value(low, digits)} to {format_value(high, digits)}"


def extent_text(row: pd.Series) -> str:
    """A category's values, or a number's span."""
    return ", ".join(row["values"]) or span_text(row["low"], row["high"])


def describe_range(name: str, row: pd.Series) -> str:
    text = f"{name}: {extent_text(row)}"
    notes = ["the data does not pin it down"] * (not row["pinned_down"])
    notes += filter(None, [limit_text(row)] if "low_limit" in row else [])
    if notes:
        return f"{text} ({'; '.join(notes)})"
    if row["touches_box"]:
        return f"{text} (at the {row['touches_box']} end of the values tried; it may go further)"
    return text


def format_value(value: Any, digits: int = 4) -> str:
    if not isinstance(value, float):
        return str(value)
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.{digits}g}"


def touched_ends(at_low: bool, at_high: bool) -> str:
    return "both" if at_low and at_high else "low" if at_low else "high" if at_high else ""


def _category_row(kept: pd.Series, dimension: Dimension) -> tuple[Any, ...]:
    found = set(dimension.places(kept).tolist())
    values = [str(value) for place, value in enumerate(dimension.categories) if place in found]
    pinned_down = len(values) < max(len(dimension.categories), 2)
    return (np.nan, np.nan, values, np.nan, np.nan, "", pinned_down)


def _number_row(kept: pd.Series, tested: pd.Series, dimension: Dimension) -> tuple[Any, ...]:
    low, high = float(kept.min()), float(kept.max())
    tested_low, tested_high = float(tested.min()), float(tested.max())
    start, end, first, last = dimension.to_unit([low, high, tested_low, tested_high])
    at_low = start <= _EDGE or low == tested_low
    at_high = end >= 1 - _EDGE or high == tested_high
    pinned_down = bool(end - start < UNINFORMATIVE_WIDTH * (last - first))
    return (low, high, [], tested_low, tested_high, touched_ends(at_low, at_high), pinned_down)


def _periodic_row(kept: pd.Series, tested: pd.Series, dimension: Dimension) -> tuple[Any, ...]:
    """The shortest arc that holds them."""
    dimension, span = facing(dimension, kept), (float(tested.min()), float(tested.max()))
    if goes_round(places := dimension.to_unit(kept), dimension.to_unit(tested)):
        return (dimension.low, dimension.high, [], *span, "", False)
    low, high = (float(kept.iloc[row]) for row in (places.argmin(), places.argmax()))
    return (low, high, [], *span, "", bool(np.ptp(places) < UNINFORMATIVE_WIDTH))
