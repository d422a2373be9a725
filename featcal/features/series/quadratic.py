"""A series' learned log likelihood, to second order about its peak, as an exponential family.

    l(t) = h . t - t' I t / 2,    h = I t0 + score(t0),

where t are the encoded parameters. h and I are among a run's features, so unlike a regression on
the peak alone it knows how much that very run has told.
"""

from dataclasses import dataclass, replace

import numpy as np

from featcal.core.checks import FloatArray
from featcal.features.contrastive import encode
from featcal.features.resolved import ResolvedExtractor
from featcal.features.series.estimates import NATURAL


@dataclass(frozen=True)
class Quadratic:
    """h begins at the column `start` of the inputs, and its peak is off by `bias`.

    It was trained without the `turns` that the data have since given periodic parameters.
    """

    levels: tuple[int, ...]
    periodic: list[int]
    turns: FloatArray | float
    start: int = 0
    bias: FloatArray | float = 0.0

    def among(self, inputs: ResolvedExtractor) -> "Quadratic | None":
        """That of the first series among the `inputs`, if it has one of as many parameters."""
        found = [at for at, name in enumerate(inputs.feature_names) if name.startswith(NATURAL)]
        widths = [len(each.targets) for each in inputs.encoder_models if each.kind == "series"]
        return replace(self, start=found[0]) if found and set(widths) == {self._width} else None

    def terms(self, points: FloatArray) -> FloatArray:
        """eta and then a, which is zero, at points of the box."""
        own = encode(points + self.turns, self.levels, self.periodic)
        row, column = np.triu_indices(self._width)
        products = own[:, row] * own[:, column] / (1 + (row == column))
        return np.column_stack([own, -products, np.zeros(len(own))])

    def features(self, inputs: FloatArray, n_conditions: int = 0) -> FloatArray:
        """h, and then the upper triangle of I."""
        own = inputs[:, self.start :][:, : self._width * (self._width + 3) // 2].copy()
        own[:, : self._width] -= (self._information(own) * self.bias).sum(axis=-1)
        return own

    def centred(self, inputs: FloatArray, points: FloatArray) -> "Quadratic":
        """The expected score is zero, so its mean over runs at their `points` shows the bias."""
        information = self._information(own := self.features(inputs))
        places = self.terms(points)[:, : self._width]
        scores = own[:, : self._width] - np.einsum("nij,nj->ni", information, places)
        step = np.linalg.solve(information.mean(axis=0) + np.eye(self._width), scores.mean(axis=0))
        return replace(self, bias=self.bias + step)

    def _information(self, features: FloatArray) -> FloatArray:
        row, column = np.triu_indices(self._width)
        matrices = np.empty((len(features), self._width, self._width))
        matrices[:, row, column] = matrices[:, column, row] = features[:, self._width :]
        return matrices

    @property
    def _width(self) -> int:
        return sum(count or 1 for count in self.levels) + len(self.periodic)
