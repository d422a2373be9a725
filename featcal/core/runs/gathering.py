"""The one converter from a user's runs, in any form, to a `Batch`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.labels import Heading, LabelError, Labels, labels_along
from featcal.core.runs.batch import Batch, join_batches
from featcal.core.runs.clocks import Times, as_times, common_clocks, is_clock
from featcal.core.runs.foreign import as_pandas, has_dims, time_dim
from featcal.core.runs.matrices import as_columns
from featcal.core.runs.reading import (
    NotNumbersError,
    OneRun,
    as_floats,
    fields_of,
    flags_in,
    is_frame,
    is_nested,
    read_one,
)
from featcal.core.runs.schema import ANY, Schema, Shape, WrongShapeError, are_names
from featcal.core.runs.uneven import UnevenRuns


def gather(runs: Any) -> Batch:
    """A user's runs as numbers, with their description. Values are not checked for NaN.

    Args:
        runs: an array or a tensor with a run in each row; a table with a row for each run; a
            dict or a named tuple of such arrays; or a list of runs. In a list, a run is a number,
            a series, channels, a Series, a DataFrame, a list of records, or a dict or a named
            tuple of numbers and series, and lengths may differ.

    Returns:
        The runs in an array if they fit one, and otherwise as `UnevenRuns`.
    """
    if isinstance(runs, Batch):
        return runs
    if isinstance(runs, UnevenRuns):
        return Batch(runs, Schema((), listed=True).with_outputs(_shapes(runs)))
    if has_dims(runs := as_pandas(runs)) and runs.ndim > 1:
        return _from_dims(runs)
    if (fields := fields_of(runs)) is not None:
        return _from_columns(fields)
    if isinstance(runs, list | tuple) and runs:
        if all(isinstance(run, float | int | np.number) for run in runs):
            return Batch(as_floats(runs), Schema((), listed=True))
        return _from_list([read_one(run) for run in runs])
    try:
        array = as_floats(runs)
    except NotNumbersError:
        if is_frame(runs):
            return _from_columns(dict(runs.items()))
        if is_nested(runs):
            return gather(list(runs))
        raise
    if not is_frame(runs):
        return Batch(array, Schema(array.shape[1:], labels_along(runs, 1)))
    schema = Schema(array.shape[1:], labels_along(runs, 1), "table")
    return _along(runs.columns, Batch(array, schema))


def gather_headed(runs: Any, names: Sequence[str] | None, stamps: Times | None = None) -> Batch:
    """Runs from a file, whose header `names` their values or their channels."""
    batch = gather(runs)
    schema = batch.schema
    if names and schema.shape[:1] == (len(names),):
        schema = replace(schema, labels=(tuple(map(Heading, names)),))
    return timed(Batch(batch.runs, schema, stamps or {})) if stamps else Batch(batch.runs, schema)


def describe_runs(runs: Any) -> str:
    """As in "20 runs of ..."."""
    return f"shape {runs.shape[1:]}" if isinstance(runs, np.ndarray) else "unequal length"


def _from_dims(array: Any) -> Batch:
    """Time is the last axis, wherever it stands. The runs lie along the first of the others."""
    time = time_dim(array)
    is_time_first = array.ndim == 3 and array.dims[1] == time
    array = array if time is None else array.transpose(..., time)
    if array.ndim == 3 and _has_names(array, 0) and not _has_names(array, 1):
        array = array.transpose(array.dims[1], ...)
    labels = (tuple(array.get_index(array.dims[1])),) if _has_names(array, 1) else ()
    batch = Batch(as_floats(array), Schema(array.shape[1:], labels, time_first=is_time_first))
    return _along(array.indexes[time], batch) if time in array.indexes else batch


def _has_names(array: Any, axis: int) -> bool:
    return are_names(array.get_index(array.dims[axis]).tolist())


def _along(steps: Any, batch: Batch) -> Batch:
    """In the order of the index of its last axis, if that tells the time."""
    for kind, times in (as_times(steps, steps.name) if steps.nlevels == 1 else {}).items():
        assert isinstance(batch.runs, np.ndarray)
        order, schema = times.argsort(kind="stable"), batch.schema
        if len(schema.shape) == 1 and schema.labels:
            schema = replace(schema, labels=(tuple(steps[order].tolist()),))
        return timed(Batch(batch.runs[..., order], schema, {kind: [times[order]] * len(batch)}))
    return batch


def _from_columns(fields: Mapping[Any, Any]) -> Batch:
    if not fields:
        raise NotNumbersError("it names no output")
    fields = {k: v for name, runs in fields.items() for k, v in _in_columns(name, runs).items()}
    batches = [_column(name, values) for name, values in fields.items()]
    if len({len(batch) for batch in batches}) > 1:
        counts = ", ".join(
            f"{len(b):,} of {name!r}" for name, b in zip(fields, batches, strict=True)
        )
        raise WrongShapeError(
            f"every output must have an entry for each run, and there are {counts}"
        )
    columns = [UnevenRuns.of(batch.runs, 1) for batch in batches]
    runs = UnevenRuns(
        tuple(column.values[0] for column in columns), np.hstack([c.lengths for c in columns])
    )
    flags = flags_in(fields)
    listed = any(batch.schema.listed for batch in batches)
    schema = Schema((), (tuple(fields),), "columns", listed=listed, flags=flags)
    joined = _settled(runs, schema, [bool(batch.schema.shape) for batch in batches])
    dated = [batch for batch in batches if batch.stamps]
    is_alike = len({batch.schema.clocks for batch in dated}) == 1
    return timed(replace(joined, stamps=dated[0].stamps if is_alike else {}))


def _in_columns(name: Any, runs: Any) -> dict[Any, Any]:
    """An output of a whole batch: an array, or a list of matrices whose rows vary in number."""
    if not (isinstance(runs, list | tuple) and runs and np.ndim(runs[0]) == 2):
        return as_columns(name, runs, 1)
    if len({np.shape(run)[1:] for run in runs}) > 1 or np.shape(runs[0])[1] == 1:
        return {name: runs}
    width = np.shape(runs[0])[1]
    names = as_columns(name, np.empty((2, width)))
    return {each: [np.asarray(run)[:, at] for run in runs] for at, each in enumerate(names)}


def _column(name: Any, values: Any) -> Batch:
    try:
        batch = gather(values)
    except NotNumbersError as error:
        raise NotNumbersError(f"in the output {name!r}, {error.problem}") from None
    if isinstance(batch.runs, np.ndarray) and batch.runs.ndim == 0:
        raise WrongShapeError(
            f"every output must have an entry for each run, and {name!r} is one number"
        )
    if len(batch.schema.outputs) > 1 or len(batch.schema.shape) > 2:
        raise NotNumbersError(f"the output {name!r} of a run must be a number or a series")
    return batch


def _from_list(runs: list[OneRun]) -> Batch:
    """Runs that are labelled alike are converted together."""
    kinds: dict[Any, list[int]] = {}
    for row, run in enumerate(runs):
        kind: tuple[str, Labels, int]
        if isinstance(run.values, list):
            kind = (run.form, run.labels, len(run.values))
        elif run.values.size == 0 and not run.labels:
            kind = ("blank", (), 0)
        else:
            kind = (run.form, run.labels, run.values.ndim)
        kinds.setdefault(kind, []).append(row)
    batches = [_from_alike([runs[row] for row in rows]) for rows in kinds.values()]
    stamps = {
        kind: [run.stamps.get(kind, np.empty(0)) for run in runs]
        for kind in max((run.stamps for run in runs), key=len)
        if all(kind in run.stamps or not len(run.values) for run in runs)
    }
    if len(batches) == 1:
        return timed(replace(batches[0], stamps=stamps))
    try:
        joined = join_batches(batches)
    except (WrongShapeError, LabelError):
        first, *others = dict.fromkeys(batch.schema.describe() for batch in batches)
        raise WrongShapeError(
            f"the runs differ in their names or shape: one is {first}, and another "
            + (others[0] if others else "has other labels")
        ) from None
    order = np.argsort(np.concatenate(list(kinds.values())))
    return timed(Batch(joined.runs[order], joined.schema, stamps))


def _from_alike(runs: list[OneRun]) -> Batch:
    first = runs[0]
    schema = Schema((), first.labels, first.form, listed=True, flags=first.flags)
    values: list[Any] = [run.values for run in runs]
    if isinstance(first.values, list):
        are_series = [any(run[at].ndim for run in values) for at in range(len(first.values))]
        return _settled(_end_to_end(values), schema, are_series)
    shapes = list(dict.fromkeys(run.shape for run in values))
    if first.values.size == 0 and not first.labels:
        blank = replace(schema, form="array").with_outputs([(0,)])
        return Batch(UnevenRuns.of(np.empty((len(runs), 0)), 1), blank)
    if len(shapes) == 1 and first.values.size:
        return _counted(Batch(np.array(values), replace(schema, shape=shapes[0])))
    if first.form == "grid" and len({shape[1] for shape in shapes}) == 1:
        values, schema = [run.T for run in values], schema.turned()
    elif first.values.ndim == 2 and not first.labels and len({s[1] for s in shapes}) == 1:
        values, schema = [run.T for run in values], replace(schema, time_first=True)
    channels = [run[None] if run.ndim == 1 else run for run in values]
    if first.values.ndim > 2 or len({len(run) for run in channels}) > 1:
        raise WrongShapeError(
            f"the runs differ in shape: {shapes[0]} and {shapes[-1]}. Only one axis of a matrix "
            "may vary: the steps of series, or the rows of a set"
        )
    names = schema.labels[:1] if first.values.ndim == 2 else ()
    return _settled(_end_to_end(channels), replace(schema, labels=names), [True] * len(channels[0]))


def _end_to_end(runs: Sequence[Sequence[FloatArray]]) -> UnevenRuns:
    outputs = list(zip(*runs, strict=True))
    values = tuple(np.concatenate(output, axis=None) for output in outputs)
    return UnevenRuns(values, np.array([[each.size for each in output] for output in outputs]).T)


def _shapes(runs: UnevenRuns) -> list[Shape]:
    lengths = runs.lengths.T
    return [(int(each[0]),) if each.any() and np.ptp(each) == 0 else (ANY,) for each in lengths]


def _settled(runs: UnevenRuns, schema: Schema, are_series: list[bool]) -> Batch:
    """In an array if they fit one."""
    outputs = [
        s if is_series else () for s, is_series in zip(_shapes(runs), are_series, strict=True)
    ]
    schema = schema.with_outputs(outputs, schema.first_labels)
    if schema.uneven or (array := runs.as_array()) is None:
        return _counted(Batch(runs, schema))
    return _counted(Batch(array.reshape(len(runs), *schema.shape), schema))


def timed(batch: Batch) -> Batch:
    """Notes the clocks on which the runs agree."""
    if (clocks := common_clocks(batch.times)) == batch.schema.clocks:
        return batch
    return replace(batch, schema=replace(batch.schema, clocks=clocks))


def _counted(batch: Batch) -> Batch:
    """Notes the columns that are named as a clock, and go up alike in every run."""
    schema, counters = batch.schema, []
    for at, name in enumerate(schema.names if len(schema.shape) == 2 else ()):
        if schema.outputs[at] and is_clock(name):
            series = UnevenRuns.of(batch.runs, len(schema.outputs)).series(at)
            longest = max(series, key=len)
            if len(longest) > 1 and (step := longest[1] - longest[0]) > 0:
                grid = longest[0] + step * np.arange(len(longest))
                even = np.concatenate([grid[: len(each)] for each in series])
                if (np.abs(np.concatenate(series) - even) <= 1e-3 * step).all():
                    counters.append((name, float(longest[0]), float(step)))
    return Batch(batch.runs, replace(schema, counters=tuple(counters))) if counters else batch
