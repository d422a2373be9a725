"""Runs with their description, and putting them in the order and the shape of another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.labels import Heading, LabelError, places_of
from featcal.core.runs.clocks import (
    DATE,
    Times,
    TimesError,
    calendar_dates,
    comparable,
    kind_of,
    places_on,
    wraps,
)
from featcal.core.runs.missing import hidden
from featcal.core.runs.pairing import (
    mismatch,
    needs_transposing,
    needs_turning,
    output_places,
    widened,
)
from featcal.core.runs.schema import ANY, Schema, without_ones
from featcal.core.runs.uneven import Runs, UnevenRuns, join_runs


@dataclass(frozen=True, eq=False)
class Batch:
    """Some `runs`, each of which is as `schema` says.

    `stamps` are the times that came beside their values: as dates, or in an index.
    """

    runs: Runs
    schema: Schema
    stamps: Times = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def times(self) -> Times:
        """The `stamps`, and the outputs that are named as a clock."""
        schema, columns = self.schema, {}
        for at, name in enumerate(schema.names if len(schema.shape) == 2 and len(self) else ()):
            if schema.outputs[at] and (kind := kind_of(name)) and kind not in columns:
                columns[kind] = UnevenRuns.of(self.runs, len(schema.outputs)).series(at)
        times = dict(self.stamps)
        if {"year", "month"} <= columns.keys():
            parts = [columns[kind] for kind in ("year", "month", "day") if kind in columns]
            runs = (calendar_dates(*run) for run in zip(*parts, strict=True))
            if len(dates := [run for run in runs if run is not None]) == len(self):
                times.setdefault(DATE, dates)
        return times | {k: v for k, v in columns.items() if k not in times and not wraps(v[0], k)}

    def arranged(self, wanted: Schema) -> "Batch":
        """In the order and the shape that are `wanted`, or an error that says what differs."""
        return Batch(self.ordered(wanted).shaped(wanted), wanted)

    def ordered(self, wanted: Schema) -> "Batch":
        """With the outputs and the steps that are `wanted`, in that order, of any length."""
        batch = self._at_times_of(wanted) if wanted.picks_steps else self
        found = batch.schema
        if isinstance(batch.runs, np.ndarray) and needs_turning(found, wanted):
            batch = batch._swapped(found.turned())
        elif needs_transposing(found, wanted):
            batch = batch._swapped(found.transposed())
        batch = batch._with_outputs_of(wanted)
        runs = batch.runs
        if (
            wanted.holes
            and isinstance(runs, np.ndarray)
            and without_ones(runs.shape[1:]) == without_ones(wanted.shape)
        ):
            return Batch(hidden(runs.reshape(-1, *wanted.shape), wanted.holes), wanted)
        return batch

    def _with_outputs_of(self, wanted: Schema) -> "Batch":
        if not wanted.names and len(wanted.outputs) != len(self.schema.outputs):
            wanted = self.schema.without_counters()
        batch = self.picked(places) if (places := self._places(wanted)) else self
        runs, schema = batch.runs, batch.schema
        have, want = schema.labels[1:], wanted.labels[1:]
        if any(have) and any(want) and have != want and (places := places_of(want[0], have[0])):
            assert isinstance(runs, np.ndarray)  # only an array has labels along its steps
            return Batch(runs[:, :, places], replace(schema, labels=(schema.labels[0], *want)))
        return batch

    def shaped(self, wanted: Schema) -> Runs:
        """An array if that is wanted. But runs that came one by one may be of another length than
        all before them: those are uneven, and for the extractor to take or refuse."""
        runs, found = self.runs, self.schema
        if not wanted.uneven:
            array = runs.as_array() if isinstance(runs, UnevenRuns) else runs
            if array is not None and without_ones(array.shape[1:]) == without_ones(wanted.shape):
                return array.reshape(len(array), *wanted.shape)
            if not (found.listed and all(found.outputs) and all(wanted.outputs)):
                raise mismatch(found, wanted)
        count = len(wanted.outputs)
        if found.is_blank:
            runs = np.empty((len(runs), count, 0))
        elif len(found.outputs) != count:
            raise mismatch(found, wanted)
        runs = UnevenRuns.of(runs, count)
        if (runs.lengths[:, [not shape for shape in wanted.outputs]] != 1).any():
            raise mismatch(found, wanted)
        return runs

    def _places(self, wanted: Schema) -> list[int] | None:
        try:
            return output_places(wanted, self.schema)
        except LabelError:
            # A program's header that shares no name with the data pairs by position.
            is_header = isinstance(wanted.first_labels[0], Heading)
            if is_header and not output_places(self.schema, wanted):
                return None
            raise

    def picked(self, places: list[int]) -> "Batch":
        runs = self.runs
        runs = runs.picked(places) if isinstance(runs, UnevenRuns) else runs.take(places, axis=1)
        return Batch(runs, self.schema.picked(places), self.stamps)

    def without(self, names: Sequence[object]) -> "Batch":
        """Unless that would leave no output."""
        kept = [at for at, name in enumerate(self.schema.names) if name not in names]
        return self.picked(kept) if 0 < len(kept) < len(self.schema.names) else self

    def _swapped(self, schema: Schema) -> "Batch":
        assert isinstance(self.runs, np.ndarray)
        return Batch(np.ascontiguousarray(self.runs.swapaxes(1, 2)), schema)

    def _at_times_of(self, wanted: Schema) -> "Batch":
        clocks = comparable(self.schema.clocks, wanted.clocks)
        if clocks is None or (places := places_on(*clocks)) is None:
            return self
        runs, schema = self.runs, self.schema.at_steps(places.tolist())
        if isinstance(runs, np.ndarray):
            return Batch(runs[..., places], schema)
        values, lengths = list(runs.values), runs.lengths.copy()
        for at in np.flatnonzero(lengths.max(axis=0) == len(clocks[0])).tolist():
            if lengths[:, at].min() <= places.max():
                raise TimesError(f"a run ended before the last of the data's times, {clocks[1]}")
            values[at] = np.concatenate([series[places] for series in runs.series(at)])
            lengths[:, at] = len(places)
        return Batch(UnevenRuns(tuple(values), lengths), schema)


def surplus_lengths(runs: Runs, schema: Schema) -> FloatArray:
    """By how many values each run exceeds a length that `schema` fixes: the most, or the fewest."""
    if not isinstance(runs, UnevenRuns):
        return np.zeros(len(runs))
    surplus = np.where(schema.lengths == ANY, 0, runs.lengths - schema.lengths)
    return surplus[np.arange(len(runs)), np.abs(surplus).argmax(axis=1)].astype(float)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Batches from one source, one after another, in the order of the first."""
    schemas = dict.fromkeys(batch.schema for batch in batches)
    schema = reduce(widened, schemas)
    if schema.shape[-1:] == (ANY,):
        schema = replace(schema, listed=True)
    return Batch(join_runs([batch.arranged(schema).runs for batch in batches]), schema)
