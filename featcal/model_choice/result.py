"""The ranking of several models."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from featcal.core.result import Result
from featcal.core.storage import PathLike, write_csv

BY_DENSITIES, BY_CLASSIFIER = "one-step densities", "a classifier"
_FAR = 4.0  # standard deviations, which one feature in a hundred or two does not reach by chance


@dataclass(kw_only=True, repr=False, eq=False)
class ModelRanking(Result):
    """What `compare_models` returns: the models from the best to the worst, and where each misses.

    Attributes:
        table: Indexed by model. Its `rank`; its `gap` in log likelihood behind the first, with that
            gap's standard `error`; the `p_value` of the test against its rivals, and whether it is
            `eligible`; its number of `parameters`; and whether it `fits` by itself, with its
            `fit_p_value` and what is `at_fault`.
        features: Models by features: how many standard deviations the data lie above each model's
            runs. The features that some model misses most come first.
        nested: Pairs of models, of which the first has only some of the second's parameters.
        settings: Alpha, the seed, the runs of each model, and the `method` behind the gaps.
    """

    kind: ClassVar[str] = "ranking"
    _facts, _tables = ("nested", "settings"), ("features",)

    features: pd.DataFrame
    nested: list[tuple[str, str]]
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        self.nested = [(small, large) for small, large in self.nested]  # stored as lists

    @property
    def best(self) -> str:
        """The name of the model with the highest estimated likelihood."""
        return str(self.table.index[0])

    @property
    def eligible(self) -> list[str]:
        """The models that no rival beats. If one is true, it is here with probability 1 - alpha."""
        return list(self.table.index[self.table["eligible"]])

    def summary(self) -> str:
        """The ranking, the eligible models, and where the models miss.

        Returns:
            One statement a line.
        """
        table, level = self.table, f"{100 * (1 - self.settings['alpha']):g}%"
        lines = [f"{self.best} has the highest likelihood."]
        if not table["fits"].any():
            lines[0] = f"No model fits the data: {self.best} is only the least wrong."
        lines += [
            f"  {name} is {row['gap']:.3g} ± {row['error']:.2g} behind, in log likelihood "
            f"(p = {row['p_value']:.2g})."
            if row["error"]
            else f"  {name} gives runs that could not be told from its runs."
            for name, row in table[1:].iterrows()
        ]
        lines.append(
            f"Eligible at {level} confidence, if any of them is true: "
            f"{', '.join(self.eligible) or 'none'}."
        )
        lines += [
            f"{small} has only some of the parameters of {large}, and so may be nested in it. The "
            "test allows for what further ones gain by chance."
            + " The data do not need them."
            * (small in self.eligible)
            for small, large in self.nested
        ]
        for name, row in table.iterrows():
            misses = self.features.loc[name]
            if not row["fits"]:
                lines.append(f"{name} does not fit. In its runs, {row['at_fault']}.")
            if not (row["fits"] and row["eligible"]) and misses.abs().max() >= _FAR:
                worst = misses.abs().idxmax()
                lines.append(
                    f"The data lie furthest from {name} in {worst}: {misses[worst]:+.3g} s.d."
                )
        lines.append(
            f"The gaps are estimates by {self.settings['method']}. Their errors are those between "
            "data sets, and the tests are calibrated on runs from each model's set."
        )
        return "\n".join(lines)

    def save(self, folder: PathLike) -> None:
        """Write `results.csv` and `features.csv`, and the files that `load_result` reads.

        Args:
            folder: Where to write. It may hold an earlier result of the same kind.
        """
        super().save(folder)
        write_csv(Path(folder) / "results.csv", self.table.reset_index())
        write_csv(Path(folder) / "features.csv", self.features.T.reset_index(names="(feature)"))
