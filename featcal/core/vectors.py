"""A vector parameter's two spellings: the array `mu` in code, and `mu[0]`, `mu[1]` in tables."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from featcal.core.errors import InputError

Shape = tuple[int, ...]
Shapes = Mapping[str, Shape]

_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:,\d{1,9})*)\]")


@lru_cache(maxsize=256)
def element_names(name: str, shape: Shape) -> tuple[str, ...]:
    return tuple(f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape))


def vector_of(name: str) -> str:
    """`mu` for `mu[0]`; any other name is its own."""
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def shapes_among(names: Iterable[str]) -> dict[str, Shape]:
    """The vectors that have all their elements among the names, and are not named themselves."""
    known, indexes = set(names), dict[str, list[Shape]]()
    for match in filter(None, map(_ELEMENT.fullmatch, sorted(map(str, known)))):
        indexes.setdefault(match[1], []).append(tuple(map(int, match[2].split(","))))
    shapes = {name: tuple(place + 1 for place in max(own)) for name, own in indexes.items()}
    return {
        name: shape
        for name, shape in shapes.items()
        if name not in known
        and np.prod(shape, dtype=float) == len(indexes[name])
        and known.issuperset(element_names(name, shape))
    }


def spelled_out(params: Mapping[str, Any], shapes: Shapes) -> dict[str, Any]:
    """With the elements in each vector's place. An element that is named itself has that value."""
    flat: dict[str, Any] = {}
    for name, value in params.items():
        if name not in shapes:
            flat[name] = value
            continue
        values = _as_array(name, value, shapes[name]).ravel().tolist()
        for element, own in zip(element_names(name, shapes[name]), values, strict=True):
            flat[element] = params.get(element, own)
    return flat


def gathered(params: Mapping[str, Any], shapes: Shapes) -> dict[str, Any]:
    """With an array in the place of each vector's elements, if any of them is given."""
    flat, found = spelled_out(params, shapes), dict[str, Any]()
    owners = {each: name for name in shapes for each in element_names(name, shapes[name])}
    for name, value in flat.items():
        if (owner := owners.get(name)) is None:
            found[name] = value
        elif owner not in found:
            elements = element_names(owner, shapes[owner])
            for missing in (each for each in elements if each not in flat):
                raise InputError(f"There is a value for {name!r}, and none for {missing!r}.")
            found[owner] = np.reshape([flat[each] for each in elements], shapes[owner])
    return found


def with_element_columns(table: Any, shapes: Shapes) -> Any:
    """A list of dicts, a dict of columns or a frame, with a column for each element of a vector."""
    if shapes and isinstance(table, list) and all(isinstance(row, Mapping) for row in table):
        return [spelled_out(row, shapes) for row in table]
    if not (hasattr(table, "keys") and shapes.keys() & set(table.keys())):
        return table
    columns = {}
    for name, column in table.items():
        if name not in shapes:
            columns[name] = column
            continue
        rows = [_as_array(name, cell, shapes[name]).ravel() for cell in column]
        columns |= zip(element_names(name, shapes[name]), np.transpose(rows), strict=False)
    return columns


def _as_array(name: str, value: Any, shape: Shape) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.empty(0)
    if array.shape != shape or array.dtype.kind not in "iuf":
        raise InputError(f"{name!r} is an array of numbers of shape {shape}, not {value!r}.")
    return array


class EitherSpelling(dict[str, Any]):
    """Parameters that also answer to the spelling that they are not held in.

    A table from a file does not say whether its `mu[0]` and `mu[1]` were ever a vector.
    """

    def __missing__(self, name: str) -> Any:
        held = dict(dict.items(self))
        if shape := shapes_among(held).get(name):
            return gathered(held, {name: shape})[name]
        whole = held.get(owner := vector_of(str(name)))
        if not isinstance(whole, np.ndarray) or whole.dtype.kind not in "iuf":
            raise KeyError(name)
        return spelled_out({owner: whole}, {owner: whole.shape})[name]

    def __contains__(self, name: Any) -> bool:
        return EitherSpelling.get(self, name, self) is not self

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return dict.__getitem__(self, name)
        except KeyError:
            return default
