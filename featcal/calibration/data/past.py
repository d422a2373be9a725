"""Runs that the user made earlier, each with the parameters behind it."""

import os
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from featcal.calibration.data.given_runs import read_given
from featcal.calibration.data.ids import ID_NAMES, match_rows
from featcal.calibration.data.reading import Reading, Wanted, is_among
from featcal.core.aliases import RunsLike, TableLike
from featcal.core.checks import FloatArray, check_count
from featcal.core.errors import FeatcalError, InputError
from featcal.core.runs import Batch, Runs, Schema, as_rows, failed, shared_schema
from featcal.core.runs.missing import sentinel_warning
from featcal.core.storage import PathLike
from featcal.core.vectors import with_element_columns
from featcal.execution.witness import digest_of
from featcal.features.protocol import ScatteredRuns
from featcal.features.resolved import ResolvedExtractor
from featcal.simulators.conditions import Conditions, read_rows, with_dates
from featcal.simulators.streaming import batch_size
from featcal.space.space import Space

SimulationsLike: TypeAlias = tuple[TableLike, RunsLike | PathLike]
"""Past runs: a table of parameters, and the run that each row gave."""

MAX_PAST_RUNS = 1_000_000
_SLACK = 1e-6  # single precision may round a value at the edge to just outside it


@dataclass(frozen=True, eq=False)
class PastRuns:
    """Those inside the space: a run of `batch` at each of the `points`, in the unit cube.

    `known` holds each run's conditions. Once they are `arranged`, those that hold NaN or
    infinity are left out, and `failed` has their points. `count` is that of all that were given.
    """

    points: FloatArray
    batch: Batch
    known: pd.DataFrame
    failed: FloatArray
    warnings: list[str]
    count: int
    conditions: Conditions | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def runs(self) -> Runs:
        return self.batch.runs

    @cached_property
    def codes(self) -> FloatArray:
        return self.conditions.encode(self.known) if self.conditions else np.empty((len(self), 0))

    @cached_property
    def digest(self) -> str:
        return "".join(digest_of(each) for each in (self.points, as_rows(self.runs)))

    def arranged(self, schema: Schema, conditions: Conditions | None = None) -> "PastRuns":
        """As the data are. NaN in the `holes` of their `schema` is no failure."""
        batch = Reading(self.batch).narrowed(Wanted(schema)).batch
        try:
            if (shared := shared_schema(batch.schema, schema)).picks_steps:
                batch = batch.arranged(shared)
            batch = batch.arranged(schema)
        except FeatcalError as error:
            raise InputError(f"The past runs do not match the data: {error}") from error
        is_failure = failed(batch.runs)
        if is_failure.all():
            raise _none_usable(self.count, len(self))
        arranged = replace(self, batch=batch, conditions=conditions)
        if not is_failure.any():
            return arranged
        warnings = [*self.warnings, _left_out(is_failure.sum(), self.count, "hold NaN or infinity")]
        worked = arranged.picked(~is_failure)
        return replace(worked, failed=self.points[is_failure], warnings=warnings)

    def picked(self, rows: np.ndarray) -> "PastRuns":
        batch = Batch(self.runs[rows], self.batch.schema)
        return replace(self, points=self.points[rows], batch=batch, known=self.known.iloc[rows])

    def nearest_pairs(self, count: int) -> list[Runs]:
        """Some runs, each with the run whose parameters are nearest."""
        firsts = np.linspace(0, len(self) - 1, count).astype(int)
        seconds = KDTree(self.points).query(self.points[firsts], k=2)[1]
        return [self.runs[rows] for rows in seconds]

    def reduced(self, inputs: ResolvedExtractor) -> ScatteredRuns:
        size, starts = batch_size(inputs.shape), range(0, len(self), batch_size(inputs.shape))
        values = np.vstack([inputs(self.runs[start : start + size]) for start in starts])
        return ScatteredRuns(np.hstack([values, self.codes]), self.points, self.failed)


def read_past(simulations: Any, space: Space, conditions: Conditions | None) -> PastRuns:
    """Rows outside the space, or under other values of its fixed parameters, are left out."""
    if not isinstance(simulations, list | tuple) or len(simulations) != 2:
        raise InputError(
            "simulations must be a pair: a table of parameters, and the run that each row gave."
        )
    known = conditions.names if conditions else ()
    table = _parameters(simulations[0], space, known)
    check_count(len(table), "The number of past runs", maximum=MAX_PAST_RUNS)
    reading = _without_parameters(
        _runs(simulations[1], table), table, [*space.names, *space.fixed, *known]
    )
    match = match_rows(reading.ids, len(reading.batch), table, "past runs' parameters")
    if len(match.rows) != len(reading.batch) or len(set(match.rows)) != len(table):
        lacking = np.setdiff1d(np.arange(len(table)), match.rows)[:1]
        which = f" No run has the labels of row {lacking[0] + 1}." if len(lacking) else ""
        raise InputError(
            f"The past simulations have {len(table):,} rows of parameters and "
            f"{len(reading.batch):,} runs. Give one run for each row.{which}"
        )
    table, runs = table.iloc[match.rows], reading.batch.runs
    runs = runs[match.order] if match.columns else runs
    for name in (name for name in (*space.names, *known) if name not in table):
        raise InputError(
            f"The past runs' parameters have no column {name!r}, only "
            f"{', '.join(map(repr, table.columns))}."
        )
    points = _places(table, space)
    codes = conditions.encode(table) if conditions else np.empty((len(table), 0))
    kept = np.all(np.abs(points - 0.5) <= 0.5 + _SLACK, axis=1) & ~np.isnan(codes).any(axis=1)
    for name in space.fixed.keys() & set(table.columns):
        kept &= _equals(table[name], space.fixed[name])
    points = np.clip(points, 0, 1)
    kept[kept] = space.allows(space.from_unit(points[kept]))
    if not kept.any():
        raise _none_usable(len(table), 0)
    described = [*space.names, *space.fixed, *known, *match.columns, *reading.batch.schema.names]
    described += [name for name in table if is_among(name, ID_NAMES)]
    warnings = [
        f"The past runs differ in {name!r}, which is neither in the space nor fixed. If it changes "
        "a run, the answer is wrong: give it a range, or a fixed value."
        for name in table.columns.difference(described, sort=False)
        if table.loc[kept, name].map(str).nunique() > 1
    ]
    warnings += match.warnings
    warnings += filter(None, [sentinel_warning(runs, "the past runs")])
    if not kept.all():
        warnings.append(_left_out((~kept).sum(), len(table), "lie outside the space"))
    batch = Batch(runs if kept.all() else runs[kept], reading.batch.schema)
    return PastRuns(
        points[kept], batch, table.loc[kept, list(known)], points[:0], warnings, len(table)
    )


def _left_out(count: int, total: int, fault: str) -> str:
    return f"{count:,} of {total:,} past runs {fault}, and were left out."


def _none_usable(total: int, failures: int) -> InputError:
    return InputError(
        f"None of the {total:,} past runs can be used: {total - failures:,} lie outside the "
        f"space, and {failures:,} hold NaN or infinity."
    )


def _parameters(source: Any, space: Space, known: tuple[str, ...]) -> pd.DataFrame:
    """An array or a tensor has the space's parameters in their order."""
    if hasattr(source, "detach"):
        source = source.detach().cpu().numpy()
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith((".npy", ".npz")):
        source = _runs(source).batch.runs
    source = with_element_columns(source, space.vectors)
    wanted = [*space.names, *space.fixed, *known]
    table = read_rows(source, "past runs' parameters", "a DataFrame with a column for each", wanted)
    if not any(isinstance(name, str) for name in table.columns):
        if len(table.columns) != len(space.names):
            raise InputError(
                f"The past runs' parameters have {len(table.columns)} unnamed columns, and the "
                f"space has {len(space.names)}: {', '.join(space.names)}. Name the columns."
            )
        table.columns = pd.Index(space.names)
    is_file = isinstance(source, str | os.PathLike)
    return with_dates(table, [name for name in known if is_file and name in table])


def _without_parameters(reading: Reading, table: pd.DataFrame, names: list[str]) -> Reading:
    """One table may hold both. An output that is only called as a parameter has other values."""
    spare = []
    for name in (name for name in names if name in table and table[name].dtype.kind in "iufb"):
        for output in (each for each in reading.batch.schema.names if is_among(each, [name])):
            if (values := reading.fixed(output)) is not None and len(values) == len(table):
                spare += [output] * np.allclose(np.sort(values), np.sort(table[name]), rtol=1e-4)
    return reading.without(spare)


def _runs(source: Any, table: pd.DataFrame | None = None) -> Reading:
    wanted = Wanted(allows_missing=True, count=None if table is None else len(table))
    try:
        return read_given(source, wanted)
    except InputError as error:
        raise InputError(re.sub("observed (runs|data)", "past runs", str(error))) from error


def _places(table: pd.DataFrame, space: Space) -> FloatArray:
    columns = []
    for name, dimension in space.dimensions.items():
        values = table[name]
        if not dimension.categories:
            values = pd.to_numeric(values, errors="coerce")
            for row in np.flatnonzero(values.isna() | (dimension.is_whole & (values % 1 != 0))):
                wanted = "a whole number" if dimension.is_whole else "a number"
                raise InputError(
                    f"Past run {row + 1} has {name} = {table[name].iloc[row]}, not {wanted}."
                )
        with np.errstate(all="ignore"):
            columns.append(dimension.to_unit(values))
    return np.column_stack(columns)


def _equals(column: pd.Series, value: Any) -> np.ndarray:
    if column.dtype.kind in "iuf" and isinstance(value, int | float):
        return np.isclose(column.to_numpy(dtype=float), value, rtol=_SLACK, atol=0)
    return (column.map(str) == str(value)).to_numpy()
