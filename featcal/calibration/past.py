"""Runs that the user made earlier, each with the parameters behind it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from featcal.calibration.given_runs import observed_batch
from featcal.core.aliases import RunsLike, TableLike
from featcal.core.checks import FloatArray, check_count
from featcal.core.errors import FeatcalError, InputError
from featcal.core.runs import Batch, Runs, Schema, as_rows, failed, shared_schema
from featcal.core.storage import PathLike
from featcal.core.vectors import with_element_columns
from featcal.execution.witness import digest_of
from featcal.features.protocol import ScatteredRuns
from featcal.features.resolved import ResolvedExtractor
from featcal.simulators.conditions import Conditions, read_rows
from featcal.simulators.streaming import batch_size
from featcal.space.space import Space

SimulationsLike: TypeAlias = tuple[TableLike, RunsLike | PathLike]
"""Past runs: a table of parameters, and the run that each row gave."""

MAX_PAST_RUNS = 1_000_000
_SLACK = 1e-6  # single precision may round a value at the edge to just outside it


@dataclass(frozen=True, eq=False)
class PastRuns:
    """Those inside the space: a run of `batch` at each of the `points`, in the unit cube.

    `codes` are those of each run's conditions. Other runs `failed`, at those points.
    """

    points: FloatArray
    batch: Batch
    codes: FloatArray
    failed: FloatArray
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def runs(self) -> Runs:
        return self.batch.runs

    @cached_property
    def digest(self) -> str:
        return "".join(digest_of(each) for each in (self.points, as_rows(self.runs)))

    def arranged(self, schema: Schema) -> "PastRuns":
        try:
            shared_schema(self.batch.schema, schema)
            return replace(self, batch=self.batch.arranged(schema))
        except FeatcalError as error:
            raise InputError(f"The past runs do not match the data: {error}") from error

    def nearest_pairs(self, count: int) -> list[FloatArray]:
        """The values of some runs, each with those of the run whose parameters are nearest."""
        firsts = np.linspace(0, len(self) - 1, count).astype(int)
        seconds = KDTree(self.points).query(self.points[firsts], k=2)[1]
        return [as_rows(self.runs[rows]) for rows in seconds]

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
    table, batch = _parameters(simulations[0], space, known), _runs(simulations[1])
    check_count(len(table), "The number of past runs", maximum=MAX_PAST_RUNS)
    if len(table) != len(batch):
        raise InputError(
            f"The past simulations have {len(table):,} rows of parameters and {len(batch):,} runs. "
            "Give one run for each row."
        )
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
    is_failure = failed(batch.runs)
    worked = kept & ~is_failure
    if not worked.any():
        raise InputError(
            f"None of the {len(table):,} past runs can be used: {(~kept).sum():,} lie outside the "
            f"space, and {(kept & is_failure).sum():,} hold NaN or infinity."
        )
    warnings = [
        f"The past runs differ in {name!r}, which is neither in the space nor fixed. If it changes "
        "a run, the answer is wrong: give it a range, or a fixed value."
        for name in table.columns.difference([*space.names, *space.fixed, *known], sort=False)
        if table.loc[kept, name].map(str).nunique() > 1
    ]
    for count, fault in (
        ((~kept).sum(), "lie outside the space"),
        ((kept & is_failure).sum(), "hold NaN or infinity"),
    ):
        if count:
            warnings.append(f"{count:,} of {len(table):,} past runs {fault}, and were left out.")
    batch = Batch(batch.runs if worked.all() else batch.runs[worked], batch.schema)
    return PastRuns(points[worked], batch, codes[worked], points[kept & is_failure], warnings)


def _parameters(source: Any, space: Space, known: tuple[str, ...]) -> pd.DataFrame:
    """An array or a tensor has the space's parameters in their order."""
    if hasattr(source, "detach"):
        source = source.detach().cpu().numpy()
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith((".npy", ".npz")):
        source = _runs(source).runs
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
    return table


def _runs(source: Any) -> Batch:
    try:
        return observed_batch(source, None)[0]
    except InputError as error:
        text = (
            str(error).replace("observed runs", "past runs").replace("observed data", "past runs")
        )
        raise InputError(text) from error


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
