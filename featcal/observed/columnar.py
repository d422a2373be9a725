"""Parquet files, Stata's and DataFrames, whose columns have types of their own."""

import ast
import io
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from featcal.core.errors import InputError
from featcal.observed import limits
from featcal.observed.levels import joined_names
from featcal.observed.options import Options
from featcal.observed.table import Level, Table, TypedTable


def read_parquet(content: bytes, source: str, options: Options) -> Table | np.ndarray:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
    count = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    limits.check_values(count, source)
    limits.check_unpacked_size(sum(group.total_byte_size for group in groups), len(content), source)
    columns = file.read(use_threads=False)
    described = (columns.schema.pandas_metadata or {}).get("column_indexes", [])
    labels = [level["name"] for level in described]
    heads = [_parts(name) if len(labels) > 1 else name for name in columns.column_names]
    return _table(columns, heads, labels, source, options)


def read_stata(content: bytes, source: str, variable: str | None) -> Any:
    """A value with a label stays a number."""
    import pandas as pd

    return pd.read_stata(io.BytesIO(content), convert_categoricals=False)


def _parts(name: str) -> Any:
    """pandas stores a name of several levels as the text of a tuple."""
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(name) if name.startswith("(") else name
    return name


def from_frame(frame: Any, source: str, options: Options) -> Table | np.ndarray:
    """An index comes first, unless it only numbers the rows."""
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [level for level in index if level.name is not None or level.dtype.kind not in "iu"]
    heads = [
        f"__index_level_{place}__" if level.name is None else level.name
        for place, level in enumerate(index)
    ]
    series = [*index, *(frame.iloc[:, column] for column in range(frame.shape[1]))]
    columns = pa.table({str(place): _column(values) for place, values in enumerate(series)})
    return _table(columns, [*heads, *frame.columns], list(frame.columns.names), source, options)


def _column(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except pa.ArrowException:  # of mixed types
        return pa.array(values.astype(str), mask=np.asarray(values.isna()))


def _long_form(lists: pa.Array, lengths: np.ndarray, source: str) -> Table:
    """Lists of unequal length. In long form, an empty run is a row without a value."""
    rows = np.repeat(np.arange(len(lists)), np.maximum(lengths, 1))
    is_empty = lengths[rows] == 0
    values = lists.flatten().take(pa.array(np.cumsum(~is_empty) - 1, mask=is_empty))
    columns = pa.table({"run": rows, "value": values})
    return TypedTable(source, columns.column_names, 2, rows + 1, columns, decimal=".", is_long=True)


def _table(
    columns: pa.Table, heads: list[Any], labels: list[Any], source: str, options: Options
) -> Table | np.ndarray:
    if not len(columns):
        raise InputError(f"{source} holds no data.")
    nested = [column for column in columns.columns if hasattr(column.type, "value_field")]
    if len(nested) == 1 and not options.value_column:
        lists = nested[0].combine_chunks()
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        if (lengths != lengths[0]).any():
            return _long_form(lists, lengths, source)
        return lists.flatten().to_numpy(zero_copy_only=False).reshape(len(lists), -1)
    lines, names = np.arange(len(columns)) + 1, list(map(str, heads))
    table = TypedTable(source, names, len(names), lines, columns, decimal=options.decimal or ".")
    if len(labels) < 2:
        return table
    # An index has one name, and under reset_index a name with empty levels below it.
    heads = [head if isinstance(head, tuple) else (head,) for head in heads]
    is_plain = [len(head) != len(labels) or all(part == "" for part in head[1:]) for head in heads]
    levels = [
        Level(
            str(label or ""),
            ["" if plain else str(head[at]) for head, plain in zip(heads, is_plain, strict=True)],
        )
        for at, label in enumerate(labels)
    ]
    if not levels[0].label and all(name.isdecimal() for name in levels[0].names if name):
        levels[0] = replace(levels[0], label="run")
    joined = zip(joined_names(levels, 0), heads, strict=True)
    return replace(table, names=[name or str(head[0]) for name, head in joined], levels=(*levels,))
