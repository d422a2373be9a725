"""Shrinking the set at a risk, and the confidence that this costs (section 12)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray, is_real
from featcal.core.errors import InputError
from featcal.robust.band import p_value_of
from featcal.robust.members import RobustSettings
from featcal.robust.program import ACCURACY

# Keeps equal degrees together, and leaves the last candidate some eligible weights.
_SLACK = 5 * ACCURACY


def check_share(share: float) -> float:
    if not (is_real(share) and 0 <= share < 1):
        raise InputError(f"The share to remove must be at least 0 and below 1, not {share!r}.")
    return float(share)


def shrunk_threshold(degrees: FloatArray, share: float, threshold: float) -> float:
    """Removes at most `share` of the eligible `degrees`, the largest first; ties stay."""
    removed = int(check_share(share) * len(degrees) + 1e-9)
    if not removed:
        return threshold
    cut = float(np.sort(degrees)[max(0, len(degrees) - removed - 1)]) + _SLACK
    return cut if cut < degrees.max() else threshold


def risk_table(
    degrees: FloatArray, shares: Sequence[float], threshold: float, n_features: int
) -> pd.DataFrame:
    cuts = np.array([shrunk_threshold(degrees, share, threshold) for share in shares])
    columns = {
        "eligible": [int((degrees <= cut).sum()) for cut in cuts],
        "threshold": cuts,
        "confidence": 1 - p_value_of(cuts, n_features),
    }
    return pd.DataFrame(columns, pd.Index(shares, name="share_removed", dtype=float))


def shrinking_warning(settings: RobustSettings) -> list[str]:
    if settings.shrunk_from is None:
        return []
    return [
        f"Shrinking the set took its confidence from {1 - settings.shrunk_from:.1%} to "
        f"{1 - settings.alpha:.1%}. That level was read off the same data, so it is a guide and "
        "no longer a guarantee."
    ]
