"""Cutting a longer run into the history that stands for the observed run, and its future."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from featcal.calibration.bounds import values_of
from featcal.core.checks import FloatArray
from featcal.core.errors import FeatcalError, InputError
from featcal.core.runs import Batch, FormAdapter, Runs, Schema, UnevenRuns
from featcal.core.runs.clocks import comparable, places_on
from featcal.core.runs.missing import hidden


@dataclass(frozen=True)
class Horizon:
    """Longer runs are arranged as `schema` has them, and then `turned` if time runs down the rows.

    For each output that is a series, `past` has the steps that were observed, and `ahead` how many
    follow. `missing` are the cells that the flattened observed run lacked.
    """

    schema: Schema
    turned: bool
    past: dict[int, np.ndarray]
    ahead: dict[int, int]
    missing: list[int]

    @classmethod
    def between(cls, trial: Batch, observed: Batch, missing: list[int]) -> "Horizon":
        """From a `trial` of the longer runs, and the one `observed` run."""
        seen = observed.schema
        for schema, turned in _readings(trial.schema, seen):
            with suppress(FeatcalError):
                own = cls(schema, turned, {}, {}, missing)
                longer = own._outputs(trial.arranged(schema).runs)
                known = own._outputs(observed.runs)
                series = [at for at in range(len(known.values)) if turned or seen.outputs[at]]
                past = {at: np.arange(known.lengths[0, at]) for at in series}
                clocks = seen.picks_steps and comparable(trial.schema.clocks, seen.clocks)
                if clocks and (places := places_on(*clocks)) is not None:
                    past = dict.fromkeys(series, places)
                lengths = longer.lengths.min(axis=0)
                ahead = {at: int(lengths[at] - 1 - past[at].max(initial=-1)) for at in series}
                if min(ahead.values()) >= 0 and any(ahead.values()):
                    return replace(own, past=past, ahead=ahead)
        raise InputError(
            "To forecast, the simulator must make longer runs than the observed one, with the same "
            f"outputs. Each of its runs is {trial.schema.describe()}, and the observed one is "
            f"{seen.describe()}."
        )

    @property
    def titles(self) -> dict[int, str]:
        titles, is_one = () if self.turned else self.schema.titles, len(self.past) == 1
        return {
            at: titles[at] if titles else "output" if is_one else f"channel {at}"
            for at in self.past
        }

    def observed(self, runs: Runs) -> list[FloatArray]:
        """Each series of the observed run, (1, steps)."""
        return [self._outputs(runs).values[at][None] for at in self.past]

    def split(self, batch: Batch) -> tuple[list[FloatArray], UnevenRuns]:
        """The history of each series, (runs, steps); and the future, with any single numbers."""
        outputs = self._outputs(batch.arranged(self.schema).runs)
        history, future, lengths = [], list(outputs.values), outputs.lengths.copy()
        for at, past in self.past.items():
            length = past.max(initial=-1) + 1 + self.ahead[at]
            if (lengths[:, at] != length).any():
                raise InputError("To forecast, every run must have the same number of steps.")
            series = outputs.values[at].reshape(len(outputs), length)
            history.append(series[:, past])
            future[at] = series[:, length - self.ahead[at] :].ravel()
            lengths[:, at] = self.ahead[at]
        if self.missing:
            cells = np.stack(history, axis=2 if self.turned else 1)
            history = [*np.moveaxis(hidden(cells, self.missing), 2 if self.turned else 1, 0)]
        return history, UnevenRuns(tuple(future), lengths)

    def steps(self, future: UnevenRuns) -> FloatArray:
        """A row for each run, with one series after another."""
        return np.hstack(
            [future.values[at].reshape(len(future), n) for at, n in self.ahead.items()]
        )

    def measured(self, measure: Any, future: UnevenRuns) -> FloatArray:
        """The `measure` gets the future in the form that the simulator gives its runs."""
        schema, array = self.schema, future.as_array()
        start = max(past.max(initial=-1) + 1 for past in self.past.values())
        counters = tuple(
            (name, first + start * step, step) for name, first, step in schema.counters
        )
        runs: Runs = future
        if schema.uneven or array is None:
            shapes = [
                (self.ahead[at],) if at in self.ahead else () for at in range(len(future.values))
            ]
            schema = schema.with_outputs(shapes, schema.names)
        else:
            runs = array.swapaxes(1, 2) if self.turned else array
            runs = runs.reshape(len(runs), -1) if len(schema.shape) == 1 else runs
            schema = replace(schema, shape=runs.shape[1:])
        return values_of(FormAdapter(measure, replace(schema, counters=counters)), runs)[:, None]

    def _outputs(self, runs: Runs) -> UnevenRuns:
        if self.turned and isinstance(runs, np.ndarray):
            return UnevenRuns.of(runs.swapaxes(1, 2), runs.shape[2])
        return UnevenRuns.of(runs, len(self.schema.outputs))


def _readings(found: Schema, seen: Schema) -> list[tuple[Schema, bool]]:
    """The observed runs' schema, drawn out along an axis to each size that the longer runs have."""
    if not seen.has_series or len(seen.shape) > 2:
        raise InputError(f"A forecast needs a series, and a run is {seen.describe()}.")
    labels = seen.labels[: len(seen.shape) - 1]
    plain = replace(seen, labels=labels, picks_steps=False, clocks=(), holes=())
    plain = replace(plain, counters=found.counters if seen.picks_steps else seen.counters)
    if seen.uneven:
        return [(plain, False)]
    sizes = sorted({*found.shape, *found.lengths.tolist()})
    readings = [(replace(plain, shape=(*seen.shape[:-1], size)), False) for size in sizes]
    is_bare = len(seen.shape) == 2 and not (seen.titles or seen.time_first)
    turned = [(replace(plain, shape=(size, seen.shape[-1]), labels=()), True) for size in sizes]
    return readings + turned * is_bare
