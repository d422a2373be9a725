"""Columns that hold a run's settings, not its outputs, as parameter sweeps write them."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.observed import names
from featcal.observed.cells import as_numpy, is_number
from featcal.observed.table import Table
from featcal.observed.wording import Remarks, listed

_GLANCE = 2000  # rows, within which most columns show that they vary


def fixed_within(table: Table, columns: Iterable[int], groups: np.ndarray) -> list[int]:
    """The columns with one value in each group of rows. It may stand in the first row only."""
    firsts = np.unique(groups, return_index=True)[1][groups]

    def is_fixed(cells: pa.Array, count: int) -> bool:
        own, first = cells[:count], cells.take(firsts[:count])
        return bool(pc.all(pc.or_(pc.equal(own, first), pc.equal(own, ""))).as_py())

    return [c for c in columns if all(is_fixed(table.texts(c), n) for n in (_GLANCE, len(groups)))]


def swept_columns(table: Table) -> list[int]:
    """In a sweep's table with one row a run, the columns that describe the runs.

    Such a table has the runs' numbers and the step at which they were measured. Settings stand
    between the two, or go through their values in a fixed cycle.
    """
    keys = table.keys
    run = next((keys.index(key) for key in names.RUN if key in keys), None)
    step = keys.index("step") if "step" in keys else -1
    if run is None or step < run or len(table) < 2:
        return []
    if (table.names or [])[step].startswith("["):  # NetLogo, which has the outputs last
        return list(range(step + 1))
    if ((numbers := table.floats([run])[:, 0]) % 1 > 0).any():
        return []
    order = np.argsort(numbers, kind="stable")
    swept = [
        column
        for column in range(table.width)
        if keys[column] in names.REPLICATE or _cycles(table.texts(column).take(order))
    ]
    outputs = [column for column in range(step + 1, table.width) if column not in swept]
    outputs = [column for column in outputs if is_number(table.first_row[column])]
    # After the first output, what stays the same may be an output too.
    return [column for column in swept if outputs and column < outputs[0]]


def _cycles(cells: pa.Array) -> bool:
    encoded = pc.dictionary_encode(cells)
    codes, count = as_numpy(encoded.indices), len(encoded.dictionary)
    stay = int((codes != 0).argmax()) or len(codes)
    is_whole = 2 * count <= len(codes) and len(codes) % (stay * count) == 0
    return is_whole and bool((codes == np.arange(len(codes)) // stay % count).all())


def warn_of_mixed_settings(
    table: Table, columns: Collection[int], n_runs: int, remarks: Remarks
) -> None:
    """The guarantee is for runs of one system. Those of earlier files count too."""
    for column in columns:
        key = table.keys[column] if table.names else str(column)
        if key in (*names.REPLICATE, *names.STEP):
            continue
        values = list(filter(None, table.texts(column).unique().to_pylist()))
        is_own_name = len(values) == n_runs and not any(map(is_number, values))
        if is_own_name and all(re.search(r"\d", value) for value in values):  # a file or a date
            continue
        seen = remarks.settings.setdefault(key, {})
        was_mixed = len(seen) > 1
        for value in values:
            seen.setdefault(float(value) if re.fullmatch(r"-?\d+\.?\d*", value) else value, value)
        if len(seen) > 1 and not was_mixed:
            name = table.names[column] if table.names else table.margin + column + 1
            remarks.warnings.append(
                f"{name!r} differs between runs ({listed(seen.values(), 4)}) in {table.source}. If "
                "it is a setting, these are not runs of one system, as the guarantee assumes: "
                f"choose some with where={{{name!r}: {next(iter(seen.values()))!r}}}. If it is an "
                "output, list it in value_column."
            )
