"""Pairing outputs by their names, in pandas or in a file's header, and not by their places."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from featcal.core.errors import InputError

# The labels along each axis of one run; an axis without any has none. Empty if no axis has.
Labels = tuple[tuple[Any, ...], ...]
Stamps = Mapping[str, np.ndarray]  # the times of its steps, by their kind of clock

_MOST_LISTED = 12


class LabelError(InputError):
    """Two sets of outputs go by different names."""


class Heading(str):
    """A name from a file's header, which matches any spelling with the same `name_key`."""


class _HeadedArray(np.ndarray):
    labels: Labels = ()
    stamps: Stamps = MappingProxyType({})


@lru_cache(maxsize=4096)  # every batch's names are looked at
def name_key(name: str) -> str:
    """'Adj Close', 'adj_close', '<ADJCLOSE>' and 'Adj Close (USD)' are one name."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"(?<=.)[(\[].*[)\]]\s*$|[\W_]", "", name)


def headed(
    values: np.ndarray, names: Sequence[str] | None, axis: int, stamps: Stamps | None = None
) -> np.ndarray:
    """`values`, carrying a header's `names` for one of its axes, and the times of its last."""
    labels: Labels = ()
    if names and len(names) > 1 and values.ndim > axis and values.shape[axis] == len(names):
        labels = ((),) * axis + (tuple(map(Heading, names)),)
    return carrying(values, labels, stamps) if labels or stamps else values


def stamps_of(values: Any) -> dict[str, np.ndarray]:
    """The times of a `headed` array."""
    return dict(values.stamps) if isinstance(values, _HeadedArray) else {}


def is_labelled(values: Any) -> bool:
    return isinstance(values, _HeadedArray) or (hasattr(values, "axes") and hasattr(values, "iloc"))


def labels_along(values: Any, first_axis: int) -> Labels:
    """Of a Series, a DataFrame or a `headed` array, from that axis on."""
    labels: Labels = ()
    if isinstance(values, _HeadedArray):
        labels = values.labels[first_axis:]
    elif is_labelled(values):
        axes = values.axes[first_axis:]
        labels = tuple(() if _is_numbering(axis) else tuple(axis.tolist()) for axis in axes)
    return labels if any(labels) else ()


def places_of(wanted: Sequence[Any], found: Sequence[Any]) -> list[int] | None:
    """Where each wanted label is found. None if the two cannot be meant to match: they are times
    or numbers, or a program's header, such as V1 and V2, that shares no name with the data."""
    is_loose = isinstance(wanted[0], Heading) or isinstance(found[0], Heading)
    is_loose = is_loose or (
        set(wanted) != set(found) and _spelt_apart(wanted) and _spelt_apart(found)
    )
    key = (lambda label: name_key(str(label))) if is_loose else (lambda label: label)
    keys, place = list(map(key, wanted)), {key(label): at for at, label in enumerate(found)}
    if keys == list(map(key, found)):
        return list(range(len(found)))
    if len(place) == len(found) == len(wanted) and place.keys() == set(keys):
        return [place[name] for name in keys]
    if not (_are_names(wanted) and _are_names(found)):
        return None
    if isinstance(found[0], Heading) and place.keys().isdisjoint(keys):
        return None
    raise names_differ(wanted, found, key)


def names_differ(
    wanted: Sequence[Any], found: Sequence[Any], key: Callable[[Any], Any] = lambda label: label
) -> LabelError:
    shared = set(map(key, wanted)) & set(map(key, found))
    # Those that differ come first, since a long list is cut short.
    one, other = (sorted(side, key=lambda label: key(label) in shared) for side in (wanted, found))
    return LabelError(
        f"Outputs are paired by name, and {_listed(one)} and the simulator's {_listed(other)} do "
        "not match. Rename them, or pass arrays to compare by position."
    )


def carrying(values: np.ndarray, labels: Labels, stamps: Stamps | None = None) -> np.ndarray:
    array = values.view(_HeadedArray)
    array.labels, array.stamps = labels, stamps or {}
    return array


def _is_numbering(axis: Any) -> bool:
    """pandas' own numbering names nothing, even after sorting has shuffled it."""
    if getattr(axis, "start", None) == 0 and axis.step == 1:
        return True
    return axis.dtype.kind in "iu" and np.array_equal(np.sort(axis), np.arange(len(axis)))


def _spelt_apart(labels: Sequence[Any]) -> bool:
    """Whether they are text, and differ in more than their case and punctuation."""
    return len({name_key(label) for label in labels if isinstance(label, str)}) == len(labels)


def _are_names(labels: Sequence[Any]) -> bool:
    return any(isinstance(label, str | tuple) for label in labels)


def _listed(labels: list[Any]) -> str:
    more = f" (and {len(labels) - _MOST_LISTED:,} more)" * (len(labels) > _MOST_LISTED)
    return f"{labels[:_MOST_LISTED]}{more}"
