"""What a calibration keeps: how it was made, and all that later questions need of its runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.robust.band import Band, Cells
from featcal.robust.baseline import Baseline
from featcal.robust.model import InputFunction
from featcal.robust.program import WeightProgram
from featcal.simulators.protocol import Params

Quantities = Mapping[str, FloatArray]

_WHOLE_ARRAYS = ("cells", "points", "point_rows", "best_weights")
_ARRAYS_BY_DATA_SET = ("observed", "observed_cells")


@dataclass(frozen=True)
class DataSetFacts:
    model_label: str
    extractor_label: str
    n_observed: int
    feature_names: list[str]


@dataclass(frozen=True)
class RobustSettings:
    """`shrunk_from` is the alpha that was asked for, if the set has been shrunk since."""

    alpha: float
    threshold: float
    seed: int
    n_baseline: int
    baseline: str
    sampling: str
    vectorized: bool
    data_sets: list[DataSetFacts]
    shrunk_from: float | None = None

    @property
    def feature_names(self) -> list[str]:
        return [name for each in self.data_sets for name in each.feature_names]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RobustSettings":
        data_sets: Any = [DataSetFacts(**each) for each in stored["data_sets"]]
        return cls(**{**stored, "data_sets": data_sets})


@dataclass(frozen=True)
class Member:
    """An eligible candidate: its row in the result's table, and its `points` of the baseline.

    A weighting of those is eligible if it comes within `limit` of the data.
    """

    row: int
    params: Params
    observed_cells: list[Cells]
    cells: Cells
    points: FloatArray
    baseline: Baseline
    limit: float

    def program(self) -> WeightProgram:
        return WeightProgram(Band.around(self.observed_cells), self.cells)

    def evaluate(self, function: InputFunction, design: Params | None = None) -> Quantities:
        inputs, rng = self.baseline.inputs_at(self.points), self.baseline.noise(self.params)
        return function.quantities(inputs, self.params, rng, design)


@dataclass(frozen=True)
class Evidence:
    """`observed` has each data set's (features, runs), and `observed_cells` the same for each
    candidate, since what counts as a tie depends on both sides.

    `cells` is (candidates, features, baseline runs). `points` holds the baseline in the unit cube:
    one sample if it is shared, otherwise one for each candidate in `point_rows`. `best_weights`
    attain the lowest degree. `faults` names what holds each candidate's degree up.
    """

    observed: list[FloatArray]
    observed_cells: list[Cells]
    cells: Cells
    points: FloatArray
    point_rows: Cells
    best_weights: FloatArray
    faults: list[str]

    def observed_at(self, row: int) -> list[Cells]:
        return [cells[row] for cells in self.observed_cells]

    def member(self, row: int, params: Params, baseline: Baseline, limit: float) -> Member:
        places = [0] if baseline.is_shared else np.flatnonzero(self.point_rows == row)
        if not len(places):
            raise InputError(
                "Fresh baselines are kept only for the candidates that were eligible at first. "
                "For bounds at a smaller alpha, calibrate again with it."
            )
        points = self.points[places[0]]
        return Member(row, params, self.observed_at(row), self.cells[row], points, baseline, limit)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name) for name in _WHOLE_ARRAYS}
        for name in _ARRAYS_BY_DATA_SET:
            arrays |= {f"{name}.{place}": part for place, part in enumerate(getattr(self, name))}
        return arrays

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], n_data_sets: int, faults: list[str]
    ) -> "Evidence":
        fields: dict[str, Any] = {name: arrays[name] for name in _WHOLE_ARRAYS}
        for name in _ARRAYS_BY_DATA_SET:
            fields[name] = [arrays[f"{name}.{place}"] for place in range(n_data_sets)]
        return cls(**fields, faults=faults)
