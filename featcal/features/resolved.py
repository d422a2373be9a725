"""An extractor that is ready to use: checked, named, and able to explain a rejection."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from featcal.core.aliases import RunsLike
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import (
    Runs,
    Schema,
    Shape,
    UnevenRuns,
    WrongShapeError,
    as_schema,
    failed,
    gather,
)
from featcal.core.runs.uneven import are_finite
from featcal.core.streams import key_of
from featcal.features.feature_maps import FeatureMap, LengthError

if TYPE_CHECKING:
    from featcal.features.contrastive import ContrastiveModel
    from featcal.features.encoder import EncoderModel


class ResolvedExtractor:
    """One or several extractors for runs of one schema, their features side by side.

    `train` and `resolve_extractor` return one.

    Args:
        parts: The feature maps, in order.
        shape: That of one run, or its whole `Schema`.
        resizes: Whether to cut or draw out a run of an unforeseen length, for the maps that could
            not take it. That is still a fixed function of the run.
    """

    def __init__(
        self, parts: Sequence[FeatureMap], shape: Schema | Shape, *, resizes: bool = False
    ) -> None:
        self._maps, self._resizes = tuple(parts), resizes
        self.schema = as_schema(shape)
        self.shape = self.schema.shape

    def __call__(self, outputs: RunsLike) -> FloatArray:
        """Compute the features of a batch of runs.

        Args:
            outputs: The runs, in any form that a simulator may return.

        Returns:
            An array `(n, K)`, with a column for each of `feature_names`.

        Raises:
            InputError: If the runs have another shape, or a run or a feature is not finite.
        """
        runs = self._as_runs(outputs)
        if len(runs) == 0:
            return np.empty((0, len(self.feature_names)))
        if not are_finite(runs):
            raise InputError(f"Run {failed(runs).argmax()} holds NaN or infinity.")
        if isinstance(runs, UnevenRuns):
            blocks = [self._of_uneven(feature_map, runs) for feature_map in self._maps]
        else:
            blocks = [feature_map(runs) for feature_map in self._maps]
        features = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if not np.isfinite(features).all():
            run, index = np.argwhere(~np.isfinite(features))[0]
            raise InputError(
                f"The extractor {self.label} gave {features[run, index]} as "
                f"{self.feature_names[index]!r} of run {run}: features must be finite."
            )
        return features

    def under(self, codes: FloatArray) -> ResolvedExtractor:
        """The same extractor, for runs made under known conditions.

        Args:
            codes: The conditions as numbers: a row for each run, or one for all.

        Returns:
            A new extractor.
        """
        maps = [feature_map.under(codes) for feature_map in self._maps]
        return ResolvedExtractor(maps, self.schema, resizes=self._resizes)

    def _as_runs(self, outputs: Any) -> Runs:
        if isinstance(outputs, UnevenRuns):
            return outputs
        if type(outputs) is np.ndarray and outputs.shape[1:] == self.shape:
            return np.ascontiguousarray(outputs, dtype=np.float64)
        batch = gather(outputs)
        try:
            runs = batch.arranged(self.schema).runs
        except WrongShapeError:
            raise InputError(
                f"The extractor {self.label} takes runs that are {self.schema.describe()}, "
                f"and each of these is {batch.schema.describe()}."
            ) from None
        return runs if isinstance(runs, UnevenRuns) else np.ascontiguousarray(runs)

    def _of_uneven(self, feature_map: FeatureMap, runs: UnevenRuns) -> FloatArray:
        try:
            return feature_map.of_uneven(runs)
        except LengthError:
            if not self._resizes:
                raise
        runs = runs.resized(self.schema.lengths.tolist())
        if self.schema.uneven or (array := runs.as_array()) is None:
            return feature_map.of_uneven(runs)
        return feature_map(array.reshape(len(runs), *self.shape))

    @property
    def label(self) -> str:
        """The extractors' names, joined by "+"."""
        return "+".join(feature_map.label for feature_map in self._maps)

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        """A name for each feature. One that comes again is numbered."""
        names: dict[str, None] = {}
        for feature_map in self._maps:
            for name in feature_map.feature_names:
                unique, copy = name, 1
                while unique in names:
                    copy += 1
                    unique = f"{name} ({copy})"
                names[unique] = None
        return tuple(names)

    @property
    def n_values(self) -> int:
        """How many of the first features are the run's own values."""
        return len(self._maps[0].feature_names) if self._maps[0].label == "none" else 0

    @property
    def history(self) -> dict[str, list[float]]:
        """The training curves of the learned maps, a value an epoch."""
        return {name: curve for each in self._maps for name, curve in each.history.items()}

    @property
    def model_paths(self) -> tuple[Path, ...]:
        """The files of the stored models that it uses."""
        return tuple(dict.fromkeys(each.model_path for each in self._maps if each.model_path))

    @property
    def contrastive_model(self) -> ContrastiveModel | None:
        """The model whose learned features come first, if it is a contrastive one."""
        return self._maps[0].contrastive_model

    @property
    def encoder_models(self) -> tuple[EncoderModel, ...]:
        """The trained encoders of images, sets and graphs, and that of the user's own network."""
        return tuple(each.encoder_model for each in self._maps if each.encoder_model)

    @property
    def releases_gil(self) -> bool:
        """Whether threads can run it side by side."""
        return all(feature_map.releases_gil for feature_map in self._maps)

    def fingerprint(self) -> str:
        """Identify the features, to decide whether stored work still holds.

        Returns:
            A digest that changes whenever the features of some run would.
        """
        return key_of(self.shape, [feature_map.fingerprint() for feature_map in self._maps]).hex()

    def explain(self, index: int, direction: int) -> str:
        """Put a feature's fault in plain words.

        Args:
            index: The feature's column.
            direction: Whether simulated values are too high (+1), too low (-1) or neither (0).

        Returns:
            A phrase such as "the mean is too high".
        """
        within = int(index)
        for feature_map in self._maps:
            count = len(feature_map.feature_names)
            if 0 <= within < count:
                return feature_map.explain(within, int(direction))
            within -= count
        raise IndexError(f"{self.label} has no feature {index}")

    def __repr__(self) -> str:
        return f"<extractor {self.label} for {self.schema.describe()}>"
