"""Which features to read of a run, when the user names none. The data have no say."""

from collections.abc import Iterable

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.runs import Schema
from featcal.features.contrastive import default_inputs

TRIAL_PAIRS = 24
_MOST_VALUES = 2048  # 20,000 runs of more would take over 300 MB
SHORTEST_SUMMARISED = 12
_CURVE_SCORE = 3.0  # in standard errors: noise passes for a curve about once in 300 times


def may_be_a_curve(schema: Schema) -> bool:
    """Whether it is for trial runs to say if the values themselves are read."""
    is_long = "none" not in default_inputs(schema)
    return is_long and not schema.varies and schema.lengths.sum() <= _MOST_VALUES


def choose_inputs(schema: Schema, is_curve: bool) -> str:
    """A long run's own values are kept if they follow a curve, and are not mere noise."""
    spec = default_inputs(schema)
    if spec == "none" and schema.lengths.max() >= SHORTEST_SUMMARISED:
        return "none+summaries"
    return f"none+{spec}" if is_curve else spec


def follows_a_curve(pairs: Iterable[FloatArray], schema: Schema) -> bool:
    """Whether two runs at one point rise and fall together. Each pair has a row for each."""
    correlations = []
    for pair in pairs:
        edges = np.cumsum(schema.lengths)[:-1]
        parts = [part for part in np.hsplit(pair, edges) if part.shape[1] > 1]
        parts = [part - part.mean(axis=1, keepdims=True) for part in parts]
        parts = [part / (np.abs(part).max(axis=1, keepdims=True) + 1e-300) for part in parts]
        sizes = [np.linalg.norm(part, axis=1).prod() + 1e-300 for part in parts]
        correlations.append(sum(a @ b / size for (a, b), size in zip(parts, sizes, strict=True)))
    count = len(correlations)
    return count > 1 and bool(
        np.mean(correlations) * count**0.5 > _CURVE_SCORE * np.std(correlations)
    )
