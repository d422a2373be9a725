"""Some outputs of a run, for an extractor that is to read only those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from featcal.core.checks import check_count
from featcal.core.errors import InputError, unknown_name
from featcal.core.runs import Runs, Schema, UnevenRuns
from featcal.core.runs.matrices import matrix_of
from featcal.features.feature_maps import FeatureMap, Wrapped
from featcal.features.folding import Fold, flat_length
from featcal.features.protocol import Scatter, ScatteredRuns, TrainingSource
from featcal.features.resolved import ResolvedExtractor


def output_names(schema: Schema) -> list[str]:
    """For each output, the user's name. The columns of a matrix in a dict share the matrix's."""
    return [str(matrix_of(name)[0]) for name in schema.names]


PART_OPTIONS = ("outputs", "turned", "columns")


class Part:
    """The named `outputs` of runs like `whole`, or all. If `turned`, the two axes are swapped.

    A flat vector may be folded into so many `columns`, which are interleaved if it is `turned`.
    """

    def __init__(
        self, whole: Schema, outputs: Sequence[Any] = (), turned: bool = False, columns: int = 0
    ) -> None:
        known = output_names(whole)
        self.outputs = [str(name) for name in ([outputs] if isinstance(outputs, str) else outputs)]
        for name in set(self.outputs) - set(known):
            if not known:
                raise InputError(f"These runs name no outputs, so none is called {name!r}.")
            raise unknown_name("output", name, dict.fromkeys(known))
        self._count, self.turned, schema = len(whole.outputs), bool(turned), whole
        self._places = [at for at, name in enumerate(known) if name in self.outputs]
        if self._places:
            shapes = [whole.outputs[at] for at in self._places]
            schema = whole.with_outputs(shapes, [whole.names[at] for at in self._places])
        self.columns = check_count(columns, "extractor.columns", 0)
        if columns:
            if not (length := flat_length(schema)) or length % columns:
                raise InputError(f"A run that is {schema.describe()} has no {columns} columns.")
            schema = Schema((columns, length // columns))
        elif turned:
            if schema.uneven or len(schema.shape) != 2:
                raise InputError(f"A run that is {schema.describe()} has no two axes to swap.")
            schema = Schema(schema.shape[::-1])
        self.schema, self._whole = schema, whole
        self.place = f" of {sorted(self.outputs)}" + ", turned" * self.turned
        self.place += f", in {columns} columns" * bool(columns)

    def __call__(self, runs: Runs) -> Runs:
        if self._places:
            runs = UnevenRuns.of(runs, self._count).picked(self._places)
        if self.columns:
            shape = len(runs), math.prod(self.schema.shape)
            flat = runs.resized(shape[1:]).values[0] if isinstance(runs, UnevenRuns) else runs
            return np.ascontiguousarray(Fold(self.columns, self.turned)(flat.reshape(shape)))
        if isinstance(runs, UnevenRuns):
            if self.schema.uneven or (array := runs.as_array()) is None:
                return runs
            runs = array if self.turned else array.reshape(len(runs), *self.schema.shape)
        return np.ascontiguousarray(runs.swapaxes(1, 2)) if self.turned else runs

    def of_source(self, source: TrainingSource) -> TrainingSource:
        """For an encoder that learns from this part alone."""
        if (whole := source.scatter) is None:
            return source

        def draw(count: int, seed: int, inputs: ResolvedExtractor) -> ScatteredRuns:
            maps = [OfPart(each, self) for each in inputs._maps]
            return whole().draw(count, seed, ResolvedExtractor(maps, self._whole, resizes=True))

        def scatter() -> Scatter:
            return replace(whole(), draw=draw)

        part = {"outputs": self.outputs, "turned": self.turned}
        part |= {"columns": self.columns} if self.columns else {}
        identity = {**source.identity, "part": part, "whole": self._whole.to_json()}
        return replace(source, identity=identity, shape=self.schema.shape, scatter=scatter)


class OfPart(Wrapped):
    """`feature_map`, given only that `part` of each run."""

    def __init__(self, feature_map: FeatureMap, part: Part) -> None:
        super().__init__(feature_map)
        self._part = part

    def arrange(self, runs: Runs) -> Runs:
        return self._part(runs)

    def fingerprint(self) -> str:
        return self._map.fingerprint() + self._part.place
