"""One run, in whichever form a user has it, as numbers and names."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.core.labels import Labels, is_labelled, labels_along, stamps_of
from featcal.core.runs.clocks import (
    DATE,
    SPAN,
    UNNAMED,
    as_times,
    is_clock,
    kind_of,
    step_order,
    wraps,
)
from featcal.core.runs.foreign import one_run_as_pandas
from featcal.core.runs.matrices import as_columns
from featcal.core.runs.schema import Form, are_names

_TIMES = ("string", "date", "datetime", "time", "period")
_SHORTEST_SORTED = 4  # fewer values fall on an even grid by chance


class NotNumbersError(SimulatorError):
    """`problem` says what is wrong, whether the runs are simulated or observed."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"the simulator did not return an array of numbers: {problem}")
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem,)


class OneRun(NamedTuple):
    """`values` is an array, or a list of a number or a series for each output.

    `stamps` are the times that came beside the values, by their kind of clock.
    """

    values: FloatArray | list[FloatArray]
    labels: Labels = ()
    form: Form = "array"
    flags: tuple[Any, ...] = ()
    stamps: Mapping[str, FloatArray] = {}


def read_one(run: Any) -> OneRun:
    """A copy, since some simulators fill the same buffer on every call."""
    if isinstance(run, OneRun):
        return run
    if type(run) is np.ndarray and run.dtype != object:
        return OneRun(as_floats(run).copy())
    if is_frame(run := one_run_as_pandas(run)):
        return _read_frame(run)
    if (fields := fields_of(run)) is not None:
        return _read_fields(fields, "dict" if isinstance(run, Mapping) else "tuple")
    if isinstance(run, list | tuple) and run and fields_of(run[0]) is not None:
        return _read_fields(_by_name(run), "frame")
    run, stamps = _in_time_order(run)
    labels = labels_along(run, 0)
    if any(labels[1:]):  # a program's table under its header
        return OneRun(np.array(run.T), (labels[1], ()), "frame")
    form: Form = "series" if hasattr(run, "iloc") else "array"
    try:
        return OneRun(as_floats(run).copy(), labels, form, stamps=stamps)
    except NotNumbersError:
        if not is_nested(run):
            raise
    if labels:
        return _read_fields(dict(zip(labels[0], run, strict=True)), "dict")
    return OneRun([_read_output(at, part) for at, part in enumerate(run)], form="list")


def is_frame(values: Any) -> bool:
    return is_labelled(values) and hasattr(values, "columns")


def is_nested(values: Any) -> bool:
    """Whether it holds other things than numbers and text."""
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        return False
    if (
        getattr(getattr(values, "dtype", None), "kind", "O") != "O"
        or getattr(values, "ndim", 1) != 1
    ):
        return False
    return any(hasattr(each, "__len__") and not isinstance(each, str | bytes) for each in values)


def fields_of(values: Any) -> Mapping[Any, Any] | None:
    """Of a dict, a named tuple, a dataclass or a structured array."""
    if isinstance(values, Mapping):
        return values
    if isinstance(values, tuple) and hasattr(values, "_fields"):
        return dict(zip(values._fields, values, strict=True))
    if isinstance(values, np.ndarray | np.void) and values.dtype.names:
        return {name: values[name] for name in values.dtype.names}
    if dataclasses.is_dataclass(values) and not isinstance(values, type):
        return {field.name: getattr(values, field.name) for field in dataclasses.fields(values)}
    return None


def as_floats(values: Any) -> FloatArray:
    """What is masked or missing becomes NaN."""
    if values is None:
        raise SimulatorError("the simulator returned None")
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        if hasattr(type(values), "detach"):  # a torch tensor, perhaps with a gradient or on a GPU
            values = values.detach().cpu()
            values = values.double() if values.is_floating_point() else values
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "iloc"):
            array = values.to_numpy(na_value=np.nan)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its values are of type {array.dtype}")
        return array.astype(np.float64, copy=False)
    except RuntimeError:  # torch's, for a list of tensors with gradients
        return as_floats([as_floats(each).tolist() for each in values])
    except (TypeError, ValueError) as error:
        raise NotNumbersError(str(error)) from None


def _read_frame(frame: Any) -> OneRun:
    """A row for each step, unless the labels say that a row is a channel, or say nothing."""
    frame, stamps = _in_time_order(frame)
    index, flags = frame.index, ()
    if (cells := frame.to_numpy()).dtype.kind not in "iuf":
        frame, stamps = _without_dates(frame, stamps)
        cells = frame
        flags = tuple(name for name, dtype in frame.dtypes.items() if dtype.kind == "b")
    rows, columns = labels_along(frame, 0) or ((), ())
    try:
        values = as_floats(cells)
    except NotNumbersError:
        return _read_fields(dict(frame.items()), "frame")  # to name the column
    is_text = any(isinstance(name, str) for name in columns)
    is_tall = is_text and not are_names(rows) and len(columns) <= max(len(frame), 8)
    if not (is_tall or are_names(columns) or stamps.keys() - {UNNAMED}):
        frame, stamps = _in_time_order(frame.T)
        if stamps:
            values, columns = as_floats(frame).T, tuple(frame.index.tolist()) * bool(columns)
        return OneRun(values.copy(), (rows, columns) if rows or columns else (), "grid", (), stamps)
    if not are_names(rows) and (index.name or not isinstance(next(iter(rows), 0), int | float)):
        rows = ()
    channels = values.T.copy()
    if (order := _order_of_steps(channels, columns)) is not None:
        channels, stamps = channels[:, order], {kind: each[order] for kind, each in stamps.items()}
    return OneRun(channels, (columns, rows) if columns else (), "frame", flags, stamps)


def _in_time_order(values: Any) -> tuple[Any, dict[str, FloatArray]]:
    """A Series or a DataFrame in the order of its index, if that tells the time; and the times."""
    if not hasattr(values, "iloc") or values.index.nlevels > 1:
        return values, stamps_of(values)
    return _sorted(values, as_times(values.index, values.index.name))


def _sorted(values: Any, stamps: dict[str, FloatArray]) -> tuple[Any, dict[str, FloatArray]]:
    times = next(iter(stamps.values()), None)
    if times is None or (np.diff(times) >= 0).all():
        return values, stamps
    order = step_order(times)
    return values.iloc[order], {kind: each[order] for kind, each in stamps.items()}


def _without_dates(frame: Any, stamps: dict[str, FloatArray]) -> tuple[Any, dict[str, FloatArray]]:
    """A column of dates, or of text that is named as a clock, is no output."""
    from pandas.api.types import infer_dtype

    dated = []
    found: dict[str, FloatArray] = {}
    for name, column in frame.items():
        if column.dtype.kind in "mMO":
            times = as_times(column)
            is_text = column.dtype.kind == "O" and is_clock(name) and infer_dtype(column) in _TIMES
            if column.dtype.kind == "M" or is_text or DATE in times or (times and is_clock(name)):
                dated.append(name)
                found = found or times
    return _sorted(
        frame.drop(columns=dated), found | {k: v for k, v in stamps.items() if k not in found}
    )


def _order_of_steps(channels: FloatArray, names: Sequence[Any]) -> np.ndarray | None:
    """That of the column that counts the steps, if there is one and it is out of order."""
    for name, counts in zip(names, channels, strict=False):
        if len(counts) >= _SHORTEST_SORTED and is_clock(name) and (np.diff(counts) < 0).any():
            if wraps(counts[::-1], kind_of(name)):
                return np.arange(len(counts))[::-1]
            steps = np.diff(counts[order := counts.argsort()])
            if steps[0] > 0 and np.allclose(steps, steps[0]) and not wraps(counts, kind_of(name)):
                return order
    return None


def _read_fields(fields: Mapping[Any, Any], form: Form) -> OneRun:
    """The series are put in the order of the dates among them, or of the index that they share."""
    outputs, indexes = {}, []
    stamps: dict[str, FloatArray] = {}
    fields = {k: v for name, value in fields.items() for k, v in as_columns(name, value).items()}
    for name, value in fields.items():
        value, index = _in_time_order(one_run_as_pandas(value))
        try:
            outputs[name] = _read_output(name, value)
        except NotNumbersError:
            found = as_times(value) if np.iterable(value) and not isinstance(value, str) else {}
            if not (DATE in found or (SPAN in found and is_clock(name))):
                raise
            stamps = stamps or found
        indexes += [index] * bool(index)
    if not outputs:
        return OneRun(np.empty(0))
    for kind, times in stamps.items():
        order = step_order(times)
        outputs = {k: v[order] if v.shape == order.shape else v for k, v in outputs.items()}
        stamps[kind] = times[order]
    for kind, times in indexes[0].items() if indexes else ():
        if all(np.array_equal(index.get(kind, ()), times) for index in indexes):
            stamps = stamps or {kind: times}
    return OneRun(list(outputs.values()), (tuple(outputs),), form, flags_in(fields), stamps)


def flags_in(fields: Mapping[Any, Any]) -> tuple[Any, ...]:
    """The names of those that hold booleans."""
    return tuple(name for name, value in fields.items() if _is_boolean(value))


def _is_boolean(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, bool) or getattr(getattr(first, "dtype", None), "kind", "") == "b"


def _by_name(records: Sequence[Any]) -> dict[Any, list[Any]]:
    """A run that is a list of records. A missing entry is NaN."""
    rows = [fields_of(record) or {} for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _read_output(name: Any, value: Any) -> FloatArray:
    try:
        output = as_floats(np.nan if value is None else value)
    except NotNumbersError as error:
        raise NotNumbersError(f"in the output {name!r}, {error.problem}") from None
    if output.ndim > 1 and output.size != max(output.shape):
        raise NotNumbersError(
            f"the output {name!r} has shape {output.shape}, and must be a number, a series, a "
            "matrix or (C, H, W)"
        )
    return output.flatten() if output.ndim else output.copy()
