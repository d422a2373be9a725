"""Warnings that the baseline is too small for the data, which would reject the truth too often."""

import numpy as np

from featcal.robust.band import Band
from featcal.robust.highs import SolveError
from featcal.robust.members import Evidence
from featcal.robust.program import WeightProgram

# The paper's own ratio of baseline runs to observed runs.
RUNS_PER_OBSERVATION = 10
_BEST_CHECKED = 5
_FEW_INSIDE = 20
# Of the threshold: how far halving the baseline may raise the degree of a good candidate.
_RISE = 0.15
_ADVICE = "Raise n_baseline, or narrow the inputs' box."


def baseline_warnings(evidence: Evidence, degrees: np.ndarray, threshold: float) -> list[str]:
    """`degrees` is NaN for the candidates that failed."""
    size = evidence.cells.shape[2]
    n_observed = max(cells.shape[2] for cells in evidence.observed_cells)
    if size < RUNS_PER_OBSERVATION * n_observed:
        return [
            f"The baseline is too small for the data: {size:,} runs for {n_observed:,} observed. "
            "The guarantee needs far more baseline runs than observed ones, or the truth may be "
            f"rejected. Set n_baseline to at least {RUNS_PER_OBSERVATION * n_observed:,}."
        ]
    best = [row for row in np.argsort(degrees)[:_BEST_CHECKED] if not np.isnan(degrees[row])]
    if not best:
        return []
    inside = max(_runs_inside(evidence, row) for row in best)
    if inside < min(_FEW_INSIDE, n_observed):
        return [
            f"The baseline may be too small for the data: even at the best candidates, only "
            f"{inside:,} of its {size:,} runs fall within the observed range of the features. "
            "Either no candidate is near the truth, or the true inputs fill little of their box "
            f"and the truth may have been rejected. {_ADVICE}"
        ]
    unsettled = sum(_rises(evidence, row, degrees[row] + _RISE * threshold) for row in best)
    if 2 * unsettled > len(best):
        return [
            f"The baseline may be too small for the data: with half of its {size:,} runs, the "
            f"statistics of the best candidates rise by over {_RISE * threshold:.2f}. A larger one "
            f"would lower them, so the truth may have been rejected. {_ADVICE}"
        ]
    return []


def _runs_inside(evidence: Evidence, row: int) -> int:
    """The runs outside the observed range on no more features than a new observation would be."""
    observed, cells = evidence.observed_at(row), evidence.cells[row]
    top = np.concatenate([each.max(axis=1) for each in observed])
    expected = sum(2 * len(each) / (each.shape[1] + 1) for each in observed)
    return int((((cells == 0) | (cells > top[:, None])).sum(axis=0) <= expected).sum())


def _rises(evidence: Evidence, row: int, limit: float) -> bool:
    band, cells = Band.around(evidence.observed_at(row)), evidence.cells[row]
    try:
        return not WeightProgram(band, cells[:, : cells.shape[1] // 2]).fits(limit)
    except SolveError:
        return True
