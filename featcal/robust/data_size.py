"""How the set shrinks as the data grows (section 8.2), from subsamples of the observed runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from featcal.core.checks import check_count
from featcal.core.errors import InputError
from featcal.core.streams import stream
from featcal.execution import Executor, Failure
from featcal.robust.band import Band, Cells, Indices
from featcal.robust.members import Evidence, RobustSettings
from featcal.robust.program import WeightProgram
from featcal.robust.ranking import narrowing, varied

MAX_REPEATS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class DataSizeEffect:
    """What `vary_data_size` returns: means over the subsamples, by `n_observed`.

    Attributes:
        table: The `eligible_share`, with its `least` and `most`, and the `unsolved` count.
        narrowing: Each parameter's score, as in the result's `ranking`.
    """

    table: pd.DataFrame
    narrowing: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.table.to_string()}\n\nNarrowing:\n{self.narrowing.to_string()}"


def checked_sizes(sizes: Sequence[int] | None, n_observed: int) -> list[int]:
    if sizes is None:
        return sorted({max(1, n_observed // divisor) for divisor in (8, 4, 2, 1)})
    if isinstance(sizes, str) or not np.iterable(sizes) or not len(sizes):
        raise InputError(f"The data sizes must be a list of numbers of runs, not {sizes!r}.")
    counts = sorted({check_count(size, "A data size") for size in sizes})
    if counts[-1] > n_observed:
        raise InputError(f"A data size is {counts[-1]:,}, but {n_observed:,} runs were observed.")
    return counts


def measure_data_size(
    evidence: Evidence,
    candidates: pd.DataFrame,
    settings: RobustSettings,
    sizes: Sequence[int],
    repeats: int,
    pool: Executor,
) -> DataSizeEffect:
    """`candidates` are those that did not fail. Joined data sets are cut by the same share."""
    totals = [cells.shape[2] for cells in evidence.observed_cells]
    trials = [(size, r) for size in sizes for r in range(1 if size == totals[0] else repeats)]
    subsets = [_subsets(totals, size, settings.seed, repeat) for size, repeat in trials]
    cells = [(evidence.observed_at(row), evidence.cells[row]) for row in candidates.index]
    found = pool.collect(partial(_fits, subsets, settings.threshold), cells, "Data size")
    unknown = [np.nan] * len(trials)
    verdicts = np.array([unknown if isinstance(f, Failure) else f for f in found], dtype=float).T

    index = pd.Index([size for size, _ in trials], name="n_observed")
    names = varied(candidates, list(candidates.columns))
    scores = [
        [narrowing(candidates[name][~np.isnan(row)], row[~np.isnan(row)] == 1) for name in names]
        for row in verdicts
    ]
    by_trial = pd.DataFrame(verdicts, index)
    shares = by_trial.mean(axis=1).groupby(level=0)
    table = shares.agg(eligible_share="mean", least="min", most="max")
    table["unsolved"] = by_trial.isna().sum(axis=1).groupby(level=0).max()
    return DataSizeEffect(table, pd.DataFrame(scores, index, names).groupby(level=0).mean())


def _subsets(totals: Sequence[int], size: int, seed: int, repeat: int) -> list[Indices]:
    """Nested within a repeat, so that a curve shows the effect of size and not of luck."""
    rng = stream(seed, "data size", repeat)
    return [rng.permutation(total)[: max(1, round(total * size / totals[0]))] for total in totals]


def _fits(
    subsets: list[list[Indices]], limit: float, candidate: tuple[list[Cells], Cells]
) -> list[bool]:
    observed, cells = candidate
    return [WeightProgram(Band.around(observed, runs), cells).fits(limit) for runs in subsets]
