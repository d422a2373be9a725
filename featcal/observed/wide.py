"""Tables that hold only values and labels: one run a row, or one run a column."""

import re
from itertools import product
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs.clocks import as_times, is_time_axis, step_order
from featcal.observed import cells as cell_text
from featcal.observed import names
from featcal.observed.data import Observed
from featcal.observed.options import Options
from featcal.observed.settings import swept_columns, warn_of_mixed_settings
from featcal.observed.table import Table
from featcal.observed.times import DayOrMonthError, clock_columns, step_times, times_in
from featcal.observed.transforms import NEED_POSITIVE
from featcal.observed.wording import Remarks, counted, listed

_DOWN_THE_ROWS = ("columns", "files")  # layouts in which time runs down the rows


def read_values(table: Table, options: Options, remarks: Remarks) -> Observed:
    """The table's rows as runs; or, if time runs down them, in its order and with its `times`."""
    swept = swept_columns(table) if options.layout == "wide" and not options.block else []
    if options.value_column:
        columns = [table.locate(column, "value_column") for column in options.value_column]
    else:
        swept = swept if options.index_column is None else []
        labels = _label_columns(table, options, remarks.ask, swept)
        columns = [column for column in range(table.width) if column not in labels]
        if not columns:
            raise InputError(
                f"{table.source} has no column of values: it starts {listed(table.first_row, 4)}."
                " Check separator, or set value_column."
            )
        for column in sorted(labels):
            remarks.note(f"skipped {table.label(column)}, an index or label.", table.source)
        _warn_of_column_order(table, columns, remarks)
    warn_of_mixed_settings(table, [c for c in swept if c not in columns], len(table), remarks)
    if options.layout == "wide" and not options.block:
        table = table.only(~spare_flaws(table, columns, np.arange(len(table)), options, remarks))
    positive = options.transform in NEED_POSITIVE
    may_lack = bool(options.unequal or options.allow_missing)
    values = table.numbers(columns, allow_missing=may_lack, positive=positive)
    if options.unequal:
        _refuse_holes(table, columns, values, axis=0 if options.layout in _DOWN_THE_ROWS else 1)
    keys = [table.keys[column] for column in columns] if table.names else None
    heads = [table.names[column] for column in columns] if table.names else []
    if options.layout in _DOWN_THE_ROWS:
        order, times = _in_order(_row_times(table, columns, options, remarks), 1)
        ids = {"run": heads} if heads and options.layout == "columns" else {}
        return Observed(values[order], names=keys, times=times, ids=ids)
    ids = table.labels(sorted(set(range(table.width)) - set(columns)), np.arange(len(table)))
    if channels := _channels_over_steps(table, columns):
        return Observed(values.reshape(len(values), len(channels), -1), names=channels, ids=ids)
    is_dated = len(heads) > 1 and all(map(cell_text.is_time, heads))
    order, times = _in_order(times_in(heads) if is_dated else {}, len(table))
    return Observed(values[:, order], names=None if times else keys, times=times, ids=ids)


def _in_order(times: dict[str, FloatArray], count: int) -> tuple[Any, dict[str, list[FloatArray]]]:
    """The steps from first to last, and their times for each of so many runs."""
    clock = next(iter(times.values()), np.zeros(0))
    steps = np.diff(clock)
    is_mixed = len(np.unique(clock)) < len(clock) and steps.min() < 0 < steps.max()
    order = step_order(clock) if times and not is_mixed else slice(None)  # a panel stays as it is
    return order, {kind: [each[order]] * count for kind, each in times.items()}


def _row_times(
    table: Table, values: list[int], options: Options, remarks: Remarks
) -> dict[str, FloatArray]:
    """From a skipped column. Dates in an unknown spelling leave the rows as they stand."""
    fault = None
    try:
        skipped = [name for at, name in enumerate(table.keys) if at not in values]
        columns = clock_columns(table, options, [name for name in names.TIME if name in skipped])
        columns = [column for column in columns if column not in values]
        times = step_times(table, columns, options) if columns else {}
    except InputError as error:
        if isinstance(error, DayOrMonthError) or options.time_column or options.time_format:
            raise
        times, fault = {}, error
    others = (as_times(table.texts(c).to_pylist()) for c in range(table.width) if c not in values)
    if not (times := times or next(filter(None, others), {})) and fault:  # months, for one
        remarks.warn_once(f"was read in the order of its rows. {fault}", table.source)
    return {
        kind: each
        for kind, each in times.items()
        if options.time_column or is_time_axis(each, kind)
    }


def spare_flaws(
    table: Table, columns: list[int], runs: np.ndarray, options: Options, remarks: Remarks
) -> np.ndarray:
    """The rows of faulty runs that max_runs leaves out anyway. `runs` numbers each row's."""
    spare = runs >= options.runs_needed
    if spare.any():
        spare &= np.isin(runs, runs[~np.isfinite(table.floats(columns)).all(axis=1)])
    if spare.any():
        count = counted(len(np.unique(runs[spare])), "faulty run")
        remarks.note(f"skipped {count} past max_runs.", table.source)
    return spare


def _refuse_holes(table: Table, columns: list[int], values: FloatArray, axis: int) -> None:
    """Only at a run's end is a missing value padding."""
    missing = np.isnan(values)
    is_padding = np.flip(np.logical_and.accumulate(np.flip(missing, axis), axis), axis)
    if (holes := missing & ~is_padding).any():
        row, index = divmod(int(holes.argmax()), len(columns))
        raise table.not_a_number(row, columns[index], int(holes.sum()) - 1)


def _channels_over_steps(table: Table, columns: list[int]) -> list[str] | None:
    """The channels, if a header of two rows gives each the same steps in turn."""
    if len(table.levels) != 2:
        return None
    upper, lower = ([level.names[column] for column in columns] for level in table.levels)
    channels, steps = list(dict.fromkeys(upper)), list(dict.fromkeys(lower))
    is_grid = list(zip(upper, lower, strict=True)) == list(product(channels, steps))
    if is_grid and min(len(channels), len(steps)) > 1 and all(map(cell_text.is_datum, steps)):
        return list(map(cell_text.name_key, channels))
    return None


def _label_columns(table: Table, options: Options, ask: bool, swept: list[int]) -> set[int]:
    labels = {
        column
        for column, cell in enumerate(table.first_row)
        if not cell_text.is_number(cell) and holds_labels(table, column)
    }
    labels |= {*swept, *(table.locate(name, "where") for name in options.where or ())}
    labels |= {table.locate(column, "time_column") for column in options.time_column or ()}
    labels |= {c for c, key in enumerate(table.keys) if key in names.REMARK and is_blank(table, c)}
    if options.index_column is not None:
        return labels | {table.locate(column, "index_column") for column in options.index_column}
    down_the_rows = options.layout in _DOWN_THE_ROWS or options.block
    index_names = {*names.INDEX, *names.DATE, "record", *(names.TIME if down_the_rows else ())}
    if table.width == 1:
        return labels
    named = {
        column: _is_index(table, column)
        for column, key in enumerate(table.keys)
        if key in index_names and column not in labels
    }
    labels |= {column for column, is_index in named.items() if is_index}
    doubtful = [column for column, is_index in named.items() if is_index is None]
    if 0 not in labels and len(table) > 2 and _is_axis(table):
        doubtful.append(0)
    if doubtful and ask:
        other_layouts = (
            " If each column is a run, set layout=columns too; for long form, layout=long."
        )
        raise InputError(
            f"{table.source}, {table.label(doubtful[0])} may be an index, a time or data. Set "
            f"index_column={table.margin + doubtful[0] + 1} to skip it, or index_column=false to "
            f"keep it.{'' if options.layout in _DOWN_THE_ROWS else other_layouts}"
        )
    return labels


def _is_index(table: Table, column: int) -> bool | None:
    """None if in doubt. A name alone is not enough: 'sample' or 'time' may head measurements."""
    key = table.keys[column]
    if key in names.PANDAS_INDEX:
        return column == 0 or key != ""
    if key in names.DATE:
        return True
    values = table.floats([column])[:, 0]
    if key == "record":  # a logger's counter
        return len(values) > 2 and bool((np.diff(values) == 1).all())
    if key in names.TIME:
        return len(values) > 1 and is_time_axis(values, key)
    if (values != np.round(values)).any():
        return False
    return len(np.unique(values)) in (1, len(values)) or None


def holds_labels(table: Table, column: int) -> bool:
    """Words or times throughout. A column with any number in it is data, perhaps faulty."""
    cells = table.texts(column)
    if cell_text.is_number(cells[0].as_py()):
        return False
    missing = cell_text.matching(cells, cell_text.MISSING)
    amounts = cell_text.matching(cells, cell_text.WITH_UNIT) & (
        not cell_text.is_time(cells[0].as_py())
    )
    flags = cell_text.matching(cells, cell_text.FLAG)
    return not (
        missing.all() or flags.all() or amounts.any() or np.isfinite(table.floats([column])).any()
    )


def is_blank(table: Table, column: int) -> bool:
    return not table.first_row[column] and table.texts(column).unique().to_pylist() == [""]


def _is_axis(table: Table) -> bool:
    """Whether the first column rises as ids or times do."""
    steps = np.diff(table.floats([0])[:, 0])
    if not (steps > 0).all():
        return False
    if table.names and table.keys[0] in names.TIME:
        return True
    if len(table) >= 8 and (steps == np.round(steps)).all():  # ids, perhaps with some left out
        return True
    counts = steps[0] == 1 and (table.first_row[0] in ("0", "1") or len(table) >= 5)
    return bool(np.allclose(steps, steps[0], atol=0)) and (counts or len(table) >= 8)


def _warn_of_column_order(table: Table, columns: list[int], remarks: Remarks) -> None:
    """Sorting names as text puts t10 before t2, which would scramble every series."""
    if table.names is None or len(columns) < 3:
        return
    written = [table.names[column] for column in columns]
    parts = [match for name in written if (match := re.fullmatch(r"([^\d-]*)(\d+)", name))]
    if len(parts) == len(written) and len({match[1] for match in parts}) == 1:
        numbers = [int(match[2]) for match in parts]
        if numbers != sorted(numbers):
            remarks.warnings.append(
                f"The numbered columns of {table.source} are out of order ({listed(written, 4)}), "
                "and were read as they stand. To reorder them, list them in value_column."
            )
