"""A space's bounds as people write them, read into a dimension for each number or list."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from featcal.core.checks import check_count, check_known, is_real
from featcal.core.errors import InputError, warn
from featcal.core.vectors import Shape, element_names
from featcal.space.dimension import RANGE_KINDS, Dimension, plain_value

_MOST_ELEMENTS = 10_000


def read_bounds(bounds: Mapping[str, Any]) -> tuple[dict[str, Dimension], dict[str, Shape]]:
    """The dimensions, with one for each element of a vector; and the vectors' shapes."""
    dimensions: dict[str, Dimension] = {}
    shapes = {}
    for name, spec in ((str(name), spec) for name, spec in bounds.items()):
        if (ends := _vector_ends(name, spec)) is None:
            own = {name: _dimension(name, spec)}
        else:
            shapes[name], kind = ends[0].shape, spec[2] if len(spec) == 3 else "real"
            lows, highs = (end.ravel().tolist() for end in ends)
            rows = zip(element_names(name, shapes[name]), lows, highs, strict=True)
            own = {each: _range(each, low, high, kind) for each, low, high in rows}
        for twice in sorted(own.keys() & dimensions.keys()):
            raise InputError(f"{twice!r} has bounds of its own, and as part of a vector.")
        dimensions |= own
    return dimensions, shapes


def _vector_ends(name: str, spec: Any) -> tuple[np.ndarray, ...] | None:
    """The lows and the highs, of one shape; None if these are no vector's bounds."""
    if not _is_sequence(spec) or len(spec) != 2 + _has_kind(spec):
        return None
    low, high = _numbers(spec[0]), _numbers(spec[1])
    if low is None or high is None or not (low.ndim or high.ndim):
        return None
    is_written_out = len(spec) == 2 and all(isinstance(end, list | tuple) for end in spec)
    if is_written_out and isinstance(spec, list) and _are_categories(name, spec, low, high):
        return None
    if (low.ndim and high.ndim and low.shape != high.shape) or not (low.size and high.size):
        raise InputError(
            f"The lows and highs of {name!r} must have one shape, with at least one value; not "
            f"{low.shape} and {high.shape}. For listed values, write {{'categories': [...]}}."
        )
    check_count(max(low.size, high.size), f"The size of {name!r}", maximum=_MOST_ELEMENTS)
    is_pair = is_written_out and low.shape == (2,) and (low < high).all()
    if is_pair and low[0] < low[1] and high[0] < high[1]:
        warn(
            f"The bounds of {name!r} are read as (lows, highs), so {name}[0] goes from {low[0]:g} "
            f"to {high[0]:g}, and not to {low[1]:g}. Add the kind 'real' to say that this is meant."
        )
    return tuple(np.broadcast_arrays(low, high))


def _are_categories(name: str, spec: list[Any], low: np.ndarray, high: np.ndarray) -> bool:
    """A list has always listed categories. But a config has no tuples, so lists may be bounds."""
    if low.shape != high.shape:
        return True
    if isinstance(spec[0], list) and (low < high).all():
        return False
    warn(
        f"{name!r} is taken to have two categories, {spec[0]!r} and {spec[1]!r}. Write "
        "{'categories': [...]} to say so. A vector's bounds are (lows, highs), each low below its "
        "high."
    )
    return True


def _numbers(end: Any) -> np.ndarray | None:
    """From a number, a list, an array or a tensor."""
    try:
        values = np.asarray(end.tolist() if hasattr(end, "tolist") else end)
    except ValueError:  # rows of unequal length
        return None
    return values if values.dtype.kind in "iuf" else None


def _is_sequence(spec: Any) -> bool:
    return (isinstance(spec, Sequence) and not isinstance(spec, str)) or (
        isinstance(spec, np.ndarray) and spec.ndim > 0
    )


def _has_kind(spec: Any) -> bool:
    return len(spec) == 3 and isinstance(spec[2], str)


def _dimension(name: str, spec: Any) -> Dimension:
    if isinstance(spec, Mapping) and set(spec) == {"categories"}:
        return _categories(name, spec["categories"])
    if isinstance(spec, Mapping) and set(spec) == {"periodic", "turn"}:  # as a result stores it
        return _range(name, *spec["periodic"], kind="periodic").turned(spec["turn"])  # type: ignore[misc]
    if _is_sequence(spec):
        items = list(spec)
        if items and not any(is_real(item) for item in items):
            return _categories(name, items)
        if len(items) == 2 + _has_kind(items) and all(is_real(item) for item in items[:2]):
            return _range(name, items[0], items[1], items[2] if _has_kind(items) else "real")
    raise InputError(
        f"The bounds of {name!r} must be (low, high), (low, high, kind), a list of category "
        f"names, or {{'categories': [...]}} for listed numbers; not {spec!r}."
    )


def _categories(name: str, values: Any) -> Dimension:
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"The categories of {name!r} must be a list with at least one value.")
    if any(isinstance(value, np.ndarray) and value.size > 1 for value in values):
        raise InputError(
            f"The categories of {name!r} cannot be arrays: make them lists. A vector's bounds are "
            "two arrays, (lows, highs)."
        )
    if any(value in values[:place] for place, value in enumerate(values)):
        raise InputError(f"The categories of {name!r} repeat a value: {values!r}.")
    return Dimension("category", categories=tuple(map(plain_value, values)))


def _range(name: str, low: float, high: float, kind: str) -> Dimension:
    check_known(f"kind for {name!r}:", [kind], RANGE_KINDS)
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
