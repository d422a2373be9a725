"""Giving runs to a user's function in the form in which the user gave them."""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.runs.clocks import kind_of
from featcal.core.runs.matrices import rejoined
from featcal.core.runs.schema import KEYED_FORMS, Schema
from featcal.core.runs.uneven import Runs, UnevenRuns

_ARRAY_FIRST = ("series", "tuple", "table", "list")


@dataclass(frozen=True)
class FormAdapter:
    """Calls `function` on runs in their own form, or on an array where they fit one.

    Which comes first depends on the form alone, and the other is tried only if the function
    raises. So a function of named runs is never given an array because lengths happen to agree.
    """

    function: Callable[[Any], Any]
    schema: Schema

    def __call__(self, runs: Runs) -> Any:
        forms = [as_given_runs, as_array]
        if not isinstance(runs, UnevenRuns):
            if self.schema.time_first:
                return self.function(runs.swapaxes(1, 2))
            if self.schema.form in ("array", "grid"):
                return self.function(runs)
            forms = forms[::-1] if self.schema.form in _ARRAY_FIRST else forms
        try:
            return self.function(forms[0](runs, self.schema))
        except Exception as error:
            if (other := forms[1](runs, self.schema)) is None:
                raise
            try:
                return self.function(other)
            except Exception:
                raise error from None


def describe_given(runs: Runs, schema: Schema) -> str:
    """What a function was given, for a message."""
    if isinstance(runs, np.ndarray) and schema.form in ("array", "grid", *_ARRAY_FIRST):
        return f"runs of shape {runs.shape}"
    whole = "a dict that holds" if schema.form == "columns" else "a list of"
    is_late = isinstance(runs, UnevenRuns) and not schema.uneven
    each = "that differ in shape" if is_late else f"that are each {schema.describe()}"
    return f"{whole} {len(runs):,} runs {each}"


def as_array(runs: Runs, schema: Schema) -> FloatArray | None:
    """As numpy would stack them, if they are of one shape."""
    array = runs.as_array() if isinstance(runs, UnevenRuns) else runs
    if array is None or array.ndim < 3:
        return array
    if schema.time_first or (schema.form == "frame" and schema.stacks_by_step):
        return array.swapaxes(1, 2)
    return array[:, 0] if array.shape[1] == 1 else array


def as_given_runs(runs: Runs, schema: Schema) -> Any:
    """A list of runs; or the one dict or DataFrame, if the simulator gave its batch as that."""
    if schema.form in ("series", "table") and isinstance(runs, np.ndarray):
        import pandas as pd

        table = pd.DataFrame(runs.reshape(len(runs), -1), columns=schema.first_labels or None)
        return table if schema.form == "table" else [row for _, row in table.iterrows()]
    uneven = UnevenRuns.of(runs, len(schema.outputs))
    names = schema.names or range(len(schema.outputs))
    columns = {name: _column(uneven, at, schema) for at, name in enumerate(names)}
    if series := [at for at, shape in enumerate(schema.outputs) if shape]:
        steps = [np.arange(length) for length in uneven.lengths[:, series[0]]]
        counted = {
            name: [_whole(start) + _whole(step) * each for each in steps]
            for name, start, step in schema.counters
        }
        if schema.picks_steps:
            times = {
                clock.kind: np.array(list(map(_whole, clock.times))) for clock in schema.clocks
            }
            counted = {name: [times[str(kind_of(name))]] * len(steps) for name in counted}
        columns = counted | columns
    columns = rejoined(columns) if schema.form in KEYED_FORMS else columns
    if schema.form == "columns":
        varying = {name for name, n in zip(names, uneven.lengths.T, strict=True) if np.ptp(n)}
        return {
            name: column if varying and np.ndim(column[0]) else np.array(column)
            for name, column in columns.items()
        }
    build = _builder(schema, list(columns))
    return [build(outputs) for outputs in zip(*columns.values(), strict=True)]


def _column(runs: UnevenRuns, at: int, schema: Schema) -> list[Any]:
    if schema.names and schema.names[at] in schema.flags and np.isin(runs.values[at], (0, 1)).all():
        runs, at = UnevenRuns((runs.values[at] != 0,), runs.lengths[:, [at]]), at
        return runs.series(0) if schema.outputs[at] else runs.values[0].tolist()
    return runs.series(at) if schema.outputs[at] else runs.values[at].tolist()


def _builder(schema: Schema, names: list[Any]) -> Callable[[tuple[Any, ...]], Any]:
    if schema.form == "dict":
        return lambda outputs: dict(zip(names, outputs, strict=True))
    if schema.form == "tuple":
        make: Any = namedtuple
        return make("Run", names, rename=True)._make
    if schema.form in ("frame", "series"):
        import pandas as pd

        if schema.form == "series":
            return lambda outputs: pd.Series(outputs[0])
        return lambda outputs: pd.DataFrame(dict(zip(names, outputs, strict=True)))
    if schema.time_first:
        return lambda outputs: np.array(outputs).T
    if len(names) == 1:
        return lambda outputs: outputs[0]
    return lambda outputs: np.array(outputs) if schema.shares_length else list(outputs)


def _whole(number: float) -> float:
    return int(number) if float(number).is_integer() else number
