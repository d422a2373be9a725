"""Long form: a row for each run and time, with a column of values or one for each channel."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed import names
from featcal.observed.cells import as_numpy
from featcal.observed.data import Observed
from featcal.observed.lengths import packed
from featcal.observed.options import Options
from featcal.observed.settings import fixed_within, warn_of_mixed_settings
from featcal.observed.table import Table
from featcal.observed.times import step_times, time_columns
from featcal.observed.transforms import NEED_POSITIVE
from featcal.observed.wide import holds_labels, spare_flaws
from featcal.observed.wording import Remarks, listed, shown


@dataclass(frozen=True)
class _Groups:
    """Each row's group, numbered in order of first appearance."""

    codes: np.ndarray
    labels: list[str]


def read_long(table: Table, options: Options, remarks: Remarks) -> Observed:
    """Runs in order of first appearance, each sorted by time."""
    by_position = table.names is None and table.width == 3
    given = options.run_column or (table.margin + 1 if by_position else None,)
    run_columns = [table.require(column, names.RUN, "run_column") for column in given]
    times = time_columns(table, options, names.TIME)
    times = [column for column in times or [1] * by_position if column not in run_columns]
    channel_column = (
        table.locate(options.channel_column, "channel_column")
        if options.channel_column
        else table.find(names.CHANNEL)
    )
    runs = _groups(table, run_columns)
    taken = {*run_columns, *times, channel_column}
    others = [column for column in range(table.width) if column not in taken]
    fixed = fixed_within(table, others, runs.codes) if len(table) > len(runs.labels) else []
    columns = _value_columns(table, options, others, fixed, runs if not times else None, remarks)
    if times and times[-1] in columns and not options.time_column:
        is_drawn = 2 * len(table.texts(times[-1]).unique()) > len(table) + len(runs.labels)
        times = [] if is_drawn and (np.diff(runs.codes) >= 0).all() else times  # an output
    settings = [column for column in (*fixed, *run_columns[1:]) if column not in columns]
    warn_of_mixed_settings(table, settings, len(runs.labels), remarks)

    if (spare := spare_flaws(table, columns, runs.codes, options, remarks)).any():
        table = table.only(~spare)
        runs = _groups(table, run_columns)
    ids = table.labels([*run_columns, *fixed], np.unique(runs.codes, return_index=True)[1])
    series, channels = runs, [table.keys[column] for column in columns] if table.names else None
    if channel_column is not None:
        if len(columns) > 1:
            raise InputError(f"{table.source} has a channel column: set value_column to one name.")
        channel = _groups(table, [channel_column])
        channels = channel.labels
        series = _Groups(
            runs.codes * len(channels) + channel.codes,
            [f"{run}, {name}" for run in runs.labels for name in channels],
        )
    if not (used := ~_padding(table, columns, series, options)).all():
        table, series = table.only(used), _Groups(series.codes[used], series.labels)
    positive, may_lack = options.transform in NEED_POSITIVE, bool(options.allow_missing)
    values = table.numbers(columns, allow_missing=may_lack, positive=positive)
    unread = [column for column in others if column not in columns or len(columns) > 1]
    clocks = step_times(table, times, options) if times else {}
    if clocks:
        clock = next(iter(clocks.values()))
        order = _order(table, series, clock, times[-1], run_columns, unread, remarks)
    else:
        remarks.note("no time column: each run's rows are taken in order.", table.source)
        _refuse_reused_labels(table, series, run_columns, unread)
        order = np.argsort(series.codes, kind="stable")

    lengths = np.bincount(series.codes, minlength=len(series.labels))
    count = len(lengths) // len(runs.labels) * len(columns)
    if count > 1:
        shown_names = listed(channels or [column + 1 for column in columns])
        remarks.note(f"the channels are {shown_names}.", table.source)
    ends, each = np.cumsum(lengths)[:-1], len(lengths) // len(runs.labels)
    parts = packed([part for piece in np.split(values[order], ends) for part in piece.T], count)
    by_run = {}
    for kind, clock in clocks.items():
        pieces = np.split(clock[order], ends)
        if all(all(map(np.array_equal, pieces[at::each], pieces[::each])) for at in range(1, each)):
            by_run[kind] = pieces[::each]  # its channels agree
    return Observed(parts, names=channels if count > 1 else None, times=by_run, ids=ids)


def _value_columns(
    table: Table,
    options: Options,
    others: list[int],
    fixed: list[int],
    untimed: _Groups | None,
    remarks: Remarks,
) -> list[int]:
    """`untimed` are the runs, if no column is known to order their rows."""
    if options.value_column:
        return [table.locate(column, "value_column") for column in options.value_column]
    named = table.find(names.VALUE[:3])
    columns = [
        column
        for column in others
        if named in (None, column)
        and not (table.names and table.keys[column] in names.INDEX)
        and not holds_labels(table, column)
        and not (table.names and table.keys[column] in names.REPLICATE and column in fixed)
    ]
    if not columns:
        raise InputError(f"{table.source} has no column of values. Set value_column.")
    if untimed and len(columns) > 1 and _counts_rows(table, columns[0], untimed):
        columns = columns[1:]
    if varying := [column for column in columns if column not in fixed]:
        # Among the outputs, a column of zeros counts something that never happened.
        zeros = [
            c for c in columns if c in fixed and c > varying[0] and not table.floats([c]).any()
        ]
        columns = sorted(varying + zeros)
    for column in sorted(set(others) - set(columns)):
        reason = ", which is fixed within each run" * (column in fixed)
        remarks.note(f"skipped {table.label(column)}{reason}.", table.source)
    return columns


def _counts_rows(table: Table, column: int, runs: _Groups) -> bool:
    """Whether it goes 0, 1, 2 or 1, 2, 3 in every run, as a step or a customer's number does."""
    order = np.argsort(runs.codes, kind="stable")
    codes = runs.codes[order]
    places = np.arange(len(codes)) - np.searchsorted(codes, codes)
    offsets = table.floats([column])[order, 0] - places
    return places.max() > 1 and set(offsets[~np.isnan(offsets)]) in ({0}, {1})


def _groups(table: Table, columns: list[int]) -> _Groups:
    parts = [_labels(table, column) for column in columns]
    comma = pa.scalar(", ", pa.large_string())
    labels = pc.binary_join_element_wise(*parts, comma) if len(parts) > 1 else parts[0]
    encoded = pc.dictionary_encode(labels)
    return _Groups(as_numpy(encoded.indices).astype(np.int64), encoded.dictionary.to_pylist())


def _labels(table: Table, column: int) -> pa.Array:
    """A spreadsheet writes a label that spans several rows only in the first."""
    cells = table.texts(column)
    given = as_numpy(pc.binary_length(cells)) > 0
    if given.all():
        return cells
    written = cells.filter(given)
    if not given[0] or pc.any(pc.equal(written[1:], written[:-1])).as_py():
        raise table.not_a_number(int(given.argmin()), column)
    return written.take(np.cumsum(given) - 1)


def _padding(table: Table, columns: list[int], series: _Groups, options: Options) -> np.ndarray:
    """Rows without values that stand for an empty run or, with `unequal`, fill up a short one."""
    alone = np.bincount(series.codes) == 1
    if not options.unequal and (alone.all() or not alone.any()):
        return np.zeros(len(table), bool)
    empty = np.all([table.missing(column) for column in columns], axis=0)
    if not options.unequal:
        return empty & alone[series.codes]
    last = np.full(len(series.labels), -1)
    np.maximum.at(last, series.codes[~empty], np.flatnonzero(~empty))
    if empty.all():
        return ~empty  # so that the first missing value is named
    return np.arange(len(table)) > last[series.codes]


def _order(
    table: Table,
    series: _Groups,
    clock: FloatArray,
    time_column: int,
    run_columns: list[int],
    others: list[int],
    remarks: Remarks,
) -> np.ndarray:
    """The rows by series and time."""
    order = np.lexsort((clock, series.codes))
    inside, steps = np.diff(series.codes[order]) == 0, np.diff(clock[order])
    if (repeats := inside & (steps == 0)).any():
        earlier, row = order[:-1][repeats], order[1:][repeats]
        label = shown(series.labels[series.codes[row[0]]])
        problem = f"repeats the time on line {table.lines[earlier[0]]} in run {label}."
        for column in others:
            cells = table.texts(column)
            is_label = 2 * len(cells.unique()) <= len(cells)
            if is_label and not pc.any(pc.equal(cells.take(earlier), cells.take(row))).as_py():
                problem += f" {_ways_to_tell_apart(table, run_columns, column)}"
                break
        raise table.fault(row[0], time_column, problem)
    if inside.any() and _have_other_times(np.bincount(series.codes), steps[inside]):
        remarks.warnings.append(
            f"The runs in {table.source} are not sampled at the same times. Their values were "
            "lined up by order."
        )
    return order


def _refuse_reused_labels(
    table: Table, series: _Groups, run_columns: list[int], others: list[int]
) -> None:
    """A sweep may number its runs anew for each setting, and those must not be joined."""
    stretches = np.cumsum(np.diff(series.codes, prepend=series.codes[0]) != 0)
    if len(series.labels) <= stretches[-1] < len(table) / 2:
        by_run = fixed_within(table, others, np.unique(series.codes, return_inverse=True)[1])
        for column in fixed_within(table, others, stretches):
            if column not in by_run:
                advice = _ways_to_tell_apart(table, run_columns, column)
                raise InputError(f"{table.source} uses the runs' labels more than once. {advice}")


def _ways_to_tell_apart(table: Table, run_columns: list[int], column: int) -> str:
    both = [table.names[c] if table.names else table.margin + c + 1 for c in (*run_columns, column)]
    return (
        f"The rows differ in {table.label(column)}: choose one of its values with where, or set "
        f"run_column={both} to read all as runs, or channel_column if it names channels."
    )


def _have_other_times(lengths: np.ndarray, steps: np.ndarray) -> bool:
    """Runs of events have times of their own, and of their own number. Runs on a grid do not."""
    if (lengths == lengths[0]).all():
        by_run = steps.reshape(len(lengths), -1)
        return not np.allclose(by_run, by_run[0], rtol=1e-3, atol=0)
    return bool(0.75 <= np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() < 1)
