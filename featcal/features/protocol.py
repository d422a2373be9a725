"""What an extractor is, and what a learned one is trained on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from featcal.core.aliases import RunsLike, UserRuns
from featcal.core.checks import FloatArray
from featcal.core.runs import Schema
from featcal.core.runs import Shape as Shape
from featcal.core.storage import PathLike

_WITNESSED = 2048


class Extractor(Protocol):
    """A fixed function from each run to its features.

    Row i of the features depends on run i alone. An extractor is picklable and thread-safe. It may
    also have `feature_names(shape)`, `fingerprint()` and a true `releases_gil`.
    """

    def __call__(self, outputs: UserRuns, /) -> RunsLike:
        """Compute the features of a batch of runs.

        Args:
            outputs: An array `(n,)`, `(n, T)` or `(n, C, T)`. Named runs, and runs of unequal
                length, come in the form that the simulator gave them.

        Returns:
            An array `(n, K)` or `(n,)`; or named features, as a DataFrame, a dict of columns or a
            dict for each run.
        """
        ...


class TorchModule(Protocol):
    """A `torch.nn.Module`, named so that torch need not be imported."""

    def state_dict(self) -> Mapping[str, Any]:
        """Its weights.

        Returns:
            A tensor by name.
        """
        ...


_OneExtractor: TypeAlias = str | PathLike | Mapping[str, Any] | Extractor
ExtractorSpec: TypeAlias = _OneExtractor | Sequence[_OneExtractor] | None
"""A name, names joined by "+", `{"name": ..., **options}`, a stored model's path, an `Extractor`,
or a list of these. With None the outputs are the features, unless the method chooses its own."""


@dataclass(frozen=True)
class TrainingRuns:
    """Simulated runs, and the parameter values behind them.

    Args:
        outputs: The runs, `(n, ...)`.
        targets: The values, `(n, P)`, as numbers on a fair scale.
        target_names: A name for each of their columns.
    """

    outputs: FloatArray
    targets: FloatArray
    target_names: Sequence[str]


@dataclass(frozen=True)
class ScatteredRuns:
    """The `inputs` of a run at each of `points`, and the points at which the simulator failed."""

    inputs: FloatArray
    points: FloatArray
    failed: FloatArray

    def joined(self, other: ScatteredRuns) -> ScatteredRuns:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ScatteredRuns(*map(np.vstack, pairs))

    def first(self, count: int) -> ScatteredRuns:
        return ScatteredRuns(*(each[:count] for each in vars(self).values()))


@dataclass(frozen=True)
class Scatter:
    """`draw(n_runs, seed, inputs)` keeps only each run's inputs, so that no run is held for long.

    The first `n_values` inputs lie along a curve, and may be reduced to a few combinations. The
    other fields are those of `contrastive.ParameterNetwork`.
    """

    draw: Callable[[int, int, Any], ScatteredRuns]
    levels: tuple[int, ...]
    dimensions: dict[str, Any]
    fills_box: bool
    n_values: int = 0

    @property
    def n_targets(self) -> int:
        return len(self.target_names)

    @property
    def target_names(self) -> list[str]:
        """A listed parameter has a target for each of its values."""
        names = [*self.dimensions, "piece"]
        return [
            f"{name}[{at}]" if count else name
            for name, count in zip(names, self.levels, strict=False)
            for at in range(max(count, 1))
        ] + [f"sine of {names[axis]}" for axis in self.periodic]

    @property
    def periodic(self) -> list[int]:
        return periodic_axes(self.dimensions, self.fills_box)


@dataclass(frozen=True)
class TrainingSource:
    """Where a learned extractor gets runs that are never tested.

    Args:
        draw: `draw(n_runs, seed)` simulates them.
        identity: JSON that names the simulator and the candidates. A stored model is reused only if
            it is equal.
        shape: That of one run.
        digest: `digest(n_runs)` stands for a few seeded runs, and must be equal too, unless it is
            None.
        scatter: `scatter()` is where the contrastive network gets its runs.
        schema: The runs' names and form, where their shape does not say all.
    """

    draw: Callable[[int, int], TrainingRuns]
    identity: Mapping[str, Any]
    shape: Shape
    digest: Callable[[int], str | None] | None = None
    scatter: Callable[[], Scatter] | None = None
    schema: Schema | None = None

    def briefly_witnessed(self) -> TrainingSource:
        """The same source with its smallest digest, whose runs count in `infer`'s budget.

        Returns:
            A new source.
        """
        digest = self.digest
        return replace(self, digest=digest and (lambda _: digest(_WITNESSED)))

    @property
    def noted(self) -> dict[str, Any]:
        """What a model's provenance keeps of the runs, where their shape does not say all."""
        schema = self.schema
        is_plain = schema is None or (schema.form == "array" and not schema.uneven)
        return {} if schema is None or is_plain else {"schema": schema.to_json()}


def periodic_axes(dimensions: dict[str, Any], fills_box: bool) -> list[int]:
    """Those that go all the way round, which the axes of a region within the box do not."""
    is_periodic = ("periodic" in each for each in dimensions.values())
    return [axis for axis, found in enumerate(is_periodic) if found and fills_box]


def channels_and_length(shape: Shape) -> tuple[int, int]:
    """A run's shape as (C, T): a scalar is one channel of length one."""
    channels, length = (1, 1, *shape)[-2:]
    return channels, length
