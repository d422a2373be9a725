"""What a set pins down: its parameters' correlations, and the principal axes of its points.

An axis of small spread is a *stiff* combination of parameters, and one of large spread a *sloppy*
one (Gutenkunst et al., 2007, "Universally Sloppy Parameter Sensitivities in Systems Biology
Models"). Spreads are measured in the unit cube, so they are relative to the box.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.space.dimension import Dimension
from featcal.space.piece import UNIFORM_SD

_NAMED = 0.25  # of the largest weight, below which a parameter is left out of a combination
_LOOSE = 0.35  # of the box's spread
_PINNED = 0.3  # of the spread of a combination's parameters, each taken alone
_POINTS_A_PARAMETER = 5  # with fewer, some combination looks pinned down by chance


@dataclass(frozen=True)
class Shape:
    """Of a set's `points` in the unit cube, with a column for each of the `dimensions`."""

    dimensions: dict[str, Dimension]
    points: FloatArray

    @classmethod
    def of(cls, dimensions: dict[str, Dimension], points: FloatArray) -> "Shape":
        """Listed values have no order, and are left out."""
        kept = {name: each for name, each in dimensions.items() if each.kind != "category"}
        return cls(kept, points[:, [name in kept for name in dimensions]])

    def correlations(self) -> pd.DataFrame:
        self._check()
        names = pd.Index(self.dimensions, name="parameter")
        return pd.DataFrame(self.points, columns=names).corr()

    def directions(self) -> pd.DataFrame:
        self._check()
        spreads, axes = self._axes()
        about = pd.DataFrame({"combination": [*map(self._text, axes)], "spread": spreads})
        about = about.rename(columns=lambda name: name + "_" * (name in self.dimensions))
        table = pd.concat([about, pd.DataFrame(axes, columns=[*self.dimensions])], axis=1)
        return table.set_axis(pd.RangeIndex(1, len(axes) + 1, name="direction"))

    def flat_lines(self) -> list[str]:
        """For parameters that are each loose, though a combination of them is not."""
        if len(self.points) < _POINTS_A_PARAMETER * max(len(self.dimensions), 1):
            return []
        spreads = self.points.std(axis=0) / UNIFORM_SD
        if (is_loose := spreads > _LOOSE).sum() < 2:
            return []
        weights = np.abs((loose := self._only(is_loose))._axes()[1][0])
        traded = loose._only(weights >= _NAMED * weights.max())
        spreads, axes = traded._axes()
        if spreads[0] >= _PINNED * traded.points.std(axis=0).min() / UNIFORM_SD:
            return []
        return [
            f"{', '.join(traded.dimensions)} trade off: {traded._text(axes[0])} is pinned down, "
            f"and {traded._text(axes[-1])} is nearly flat. See directions()."
        ]

    def _check(self) -> None:
        if not self.dimensions:
            raise InputError("Correlations and directions need parameters that are numbers.")
        if (count := len(self.points)) < (fewest := len(self.dimensions) + 2):
            raise InputError(
                f"The set has {count} point(s), and its shape in {len(self.dimensions)} "
                f"parameter(s) takes at least {fewest}. Raise the budget, or test more candidates."
            )

    def _only(self, is_kept: np.ndarray) -> "Shape":
        pairs = zip(self.dimensions.items(), is_kept, strict=True)
        return Shape(dict(item for item, kept in pairs if kept), self.points[:, is_kept])

    def _axes(self) -> tuple[FloatArray, FloatArray]:
        """The least spread first. Each axis is a row, whose largest weight is positive."""
        centred = (self.points - self.points.mean(axis=0)) / np.sqrt(len(self.points))
        _, spreads, axes = np.linalg.svd(centred / UNIFORM_SD, full_matrices=False)
        signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
        return spreads[::-1], (axes * signs[:, None])[::-1]

    def _text(self, axis: FloatArray) -> str:
        """In the parameters' own units, with the weight 1 on the one that counts most."""
        names = [f"log({n})" if each.is_log else n for n, each in self.dimensions.items()]
        slopes = axis / [each.span for each in self.dimensions.values()]
        first, *others = np.argsort(-np.abs(axis).round(9), kind="stable")
        text = names[first]
        for at in sorted(at for at in others if abs(axis[at]) >= _NAMED * abs(axis[first])):
            weight = slopes[at] / slopes[first]
            text += f" {'-' if weight < 0 else '+'} {abs(weight):.3g} {names[at]}"
        return text
