"""The baseline: a sample of the inputs' box, which the weights turn into any distribution on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name
from featcal.core.streams import stream
from featcal.robust.model import Inputs
from featcal.simulators.protocol import Params
from featcal.space.space import Space
from featcal.space.unit_cube import SAMPLING_METHODS, unit_sample

SHARING = ("shared", "fresh")
# The other columns of the table of failing inputs.
FAILING_COLUMNS = ("candidate", "case", "probability_weight", "failed_requirements")


@dataclass(frozen=True)
class Baseline:
    box: Space
    size: int
    sharing: str
    sampling: str
    seed: int

    def __post_init__(self) -> None:
        if self.sharing not in SHARING:
            raise unknown_name("baseline", self.sharing, SHARING)
        if self.sampling not in SAMPLING_METHODS:
            raise unknown_name("sampling method", self.sampling, SAMPLING_METHODS)

    @property
    def is_shared(self) -> bool:
        return self.sharing == "shared"

    def draw(self, params: Params) -> FloatArray:
        """A candidate's points in the unit cube."""
        rng = stream(self.seed, "baseline", *self._keys(params))
        return unit_sample(self.size, len(self.box.names), rng, self.sampling)

    def noise(self, params: Params) -> np.random.Generator:
        """For functions with randomness of their own. Every design gets the same stream."""
        return stream(self.seed, "baseline noise", *self._keys(params))

    def random_inputs(self, n: int, rng: np.random.Generator) -> Inputs:
        return self.inputs_at(rng.random((n, len(self.box.names))))

    def inputs_at(self, points: FloatArray) -> Inputs:
        """As a user's function gets them: a vector has a row for each run."""
        inputs = dict(self.columns_at(points))
        for name, shape in self.box.vectors.items():
            columns = [inputs.pop(each) for each in self.box.elements([name])]
            inputs[name] = np.column_stack(columns).reshape(-1, *shape)
        return inputs

    def columns_at(self, points: FloatArray) -> Inputs:
        inputs = {}
        for (name, dimension), column in zip(self.box.dimensions.items(), points.T, strict=True):
            inputs[name] = np.asarray(dimension.from_unit(column))
        return inputs | {
            name: np.full(len(points), value) for name, value in self.box.fixed.items()
        }

    def _keys(self, params: Params) -> tuple[Params, ...]:
        return () if self.is_shared else (params,)


def as_box(inputs: Any) -> Space:
    if not isinstance(inputs, Space) and not (hasattr(inputs, "keys") and len(inputs)):
        raise InputError(
            "inputs must give the range of each random input, such as {'load': (0, 2)}, "
            f"not {inputs!r}."
        )
    box = inputs if isinstance(inputs, Space) else Space(inputs)
    if box.constraints:
        raise InputError(
            "The random inputs must fill their box, so they take no constraints. Those belong to "
            "the candidates' space."
        )
    for name in box.names:
        if name in FAILING_COLUMNS:
            raise InputError(
                f"An input cannot be called {name!r}: the table of failing inputs has a column of "
                f"that name. Rename it, for example to 'input_{name}'."
            )
    return box
