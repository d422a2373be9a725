"""Refitting the inputs to resamples. Each input is resampled alone, at its own size."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import FeatcalError, InputError
from featcal.core.progress import progress_bar
from featcal.core.streams import stream
from featcal.execution import Executor, Failure
from featcal.input_bias.estimators import estimate, is_quick
from featcal.input_bias.models import InputModel, blocks

_VALUES_AT_ONCE = 200_000
_SLOW_FITS_AT_ONCE = 20


class _Batch(NamedTuple):
    model: int
    first: int
    rows: int


@dataclass(frozen=True)
class Bootstrap:
    """Families that need a search for each fit are refitted on `open_pool()`, if it is given."""

    models: Sequence[InputModel]
    seed: int
    open_pool: Callable[[], AbstractContextManager[Executor]] | None = None
    progress: bool = False

    def estimates(self, count: int) -> FloatArray:
        """(count, P): scipy's values of all parameters, for each resample."""
        values = self._refit(count, again=False)[:, 0]
        for model, block in zip(self.models, blocks(self.models), strict=True):
            if failed := int(np.isnan(values[:, block]).any(axis=1).sum()):
                raise InputError(
                    f"Input {model.name!r}: {model.family.label} could not be fitted to {failed} "
                    f"of {count} resamples, and leaving them out would distort the bias. It "
                    "needs more distinct values, or a family with fewer estimated parameters."
                )
        return values

    def second_estimates(self, count: int) -> FloatArray:
        """(count, 2, P): from two resamples of each of the first `count` resamples."""
        return self._refit(count, again=True)

    def _refit(self, count: int, *, again: bool) -> FloatArray:
        where = blocks(self.models)
        values = np.empty((count, 2 if again else 1, where[-1].stop))
        task = partial(_refit_batch, self.models, self.seed, again)
        slow: list[_Batch] = []

        def store(batch: _Batch, found: FloatArray | Failure) -> None:
            if isinstance(found, Failure):
                name = self.models[batch.model].name
                raise FeatcalError(f"Refitting input {name!r} failed: {found.reason}")
            values[batch.first : batch.first + batch.rows, :, where[batch.model]] = found

        for index, model in enumerate(self.models):
            size = _batch_size(model)
            for first in range(0, count, size):
                batch = _Batch(index, first, min(size, count - first))
                if self.open_pool is None or is_quick(model.family):
                    store(batch, task(batch))
                else:
                    slow.append(batch)
        if slow and self.open_pool is not None:
            bar = progress_bar("Refitting inputs", len(slow), self.progress)
            with self.open_pool() as pool, bar as advance:
                for index, found in pool.map(task, slow):
                    store(slow[index], found)
                    advance(1)
        return values


def _batch_size(model: InputModel) -> int:
    size = max(1, _VALUES_AT_ONCE // len(model.sample))
    return size if is_quick(model.family) else min(size, _SLOW_FITS_AT_ONCE)


def _refit_batch(models: Sequence[InputModel], seed: int, again: bool, batch: _Batch) -> FloatArray:
    model = models[batch.model]
    size = len(model.sample)

    def picks(level: int) -> np.ndarray:
        rng = stream(seed, "input resample", model.name, batch.first, level)
        return rng.integers(size, size=(batch.rows, size))

    first = model.sample[picks(0)]
    resamples = [np.take_along_axis(first, picks(k), axis=1) for k in (1, 2)] if again else [first]
    return np.stack([estimate(model.family, rows, model.fitted) for rows in resamples], axis=1)
