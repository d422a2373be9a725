"""Observed runs, with what reading them showed. Signatures name it, so it loads no reader."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed.lengths import describe

Series = Literal["log_returns", "prices", "quotes", "ticks"]

# With `list` in place of `Any`, a checker would refuse `runs.shape` for every file.
LoadedRuns: TypeAlias = FloatArray | Any
"""An array `(n,)`, `(n, T)` or `(n, C, T)`; or, if the runs differ in length, a list of them."""


@dataclass(frozen=True, eq=False)
class Observed:
    """What `load_observed` returns: the runs, and what reading them brought to light.

    Attributes:
        runs: An array `(n,)`, `(n, T)` or `(n, C, T)`. Runs of unequal length are a list, of arrays
            `(T,)` or `(C, T)`.
        notes: What was kept, skipped and dropped.
        warnings: What may weaken the guarantee.
        step_seconds: The time between two values, where the file or the options tell.
        series: Likewise, what kind of price series the runs are.
        names: Those that head the values of a run, or its channels, in lower case and without
            punctuation.
        starts: When each window of market data begins.
        days: The day of each window's session.
        tick_size: The unit of `transform="ticks"`.
        times: The times of each run's steps, by their kind. Dates are in seconds since 1970.
        ids: Each run's entry in the columns that label the runs, and its `file`.
    """

    runs: LoadedRuns
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    step_seconds: float | None = None
    series: Series | None = None
    names: list[str] | None = None
    starts: np.ndarray | None = None
    days: np.ndarray | None = None
    tick_size: float | None = None
    times: dict[str, list[FloatArray]] = field(default_factory=dict)
    ids: dict[str, list[str]] = field(default_factory=dict)

    def array(self, user: str) -> FloatArray:
        """The runs, for a use that needs them to be equally long.

        Args:
            user: Who needs them, for the error's message.

        Returns:
            The array.

        Raises:
            InputError: If they differ in length.
        """
        if isinstance(self.runs, list):
            raise InputError(
                f"{user} needs runs of one length, and the data are {describe(self.runs)}. Cut "
                "them to one length, or reduce each to a fixed set of numbers."
            )
        return self.runs
