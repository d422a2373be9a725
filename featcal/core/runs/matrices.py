"""A matrix among named outputs is kept as its columns, so that its rows may vary in number."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_COLUMN = re.compile(r"(.*)\[(?:(\d+), )?:, \d+\]", re.DOTALL)


def as_columns(name: Any, values: Any, n_batch_axes: int = 0) -> dict[Any, Any]:
    """`image[:, 0]` and so on, or `image[0, :, 0]` for (C, H, W). Any other output as it is."""
    shape = tuple(getattr(values, "shape", ()))[n_batch_axes:]
    if len(shape) not in (2, 3) or np.prod(shape) == max(shape):
        return {name: values}
    array = values.detach().cpu().numpy() if hasattr(values, "detach") else np.asarray(values)
    if len(shape) == 2:
        return {f"{name}[:, {j}]": array[..., j] for j in range(shape[1])}
    return {f"{name}[{c}, :, {j}]": array[..., c, :, j] for c, j in np.ndindex(shape[::2])}


def matrix_of(name: Any) -> tuple[Any, int | None]:
    """The user's name for this output, and its channel if it is a column of (C, H, W)."""
    found = _COLUMN.fullmatch(name) if isinstance(name, str) else None
    return (found[1], found[2] and int(found[2])) if found else (name, None)  # type: ignore[return-value]


def rejoined(columns: Mapping[Any, list[Any]]) -> dict[Any, list[Any]]:
    """From each output's value in each run to the same, with the matrices whole again."""
    groups: dict[Any, list[Any]] = {}
    for name in columns:
        groups.setdefault(matrix_of(name)[0], []).append(name)
    whole = {}
    for name, own in groups.items():
        if own == [name]:
            whole[name] = columns[name]
            continue
        last = matrix_of(own[-1])[1]
        runs = (np.array(run) for run in zip(*(columns[each] for each in own), strict=True))
        whole[name] = [
            run.T if last is None else run.reshape(last + 1, -1, run.shape[1]).swapaxes(1, 2)
            for run in runs
        ]
    return whole
