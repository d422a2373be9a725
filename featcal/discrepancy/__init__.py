"""Intervals for a real system's mean, from a simulator that is somewhat wrong and a little data.

After Lam, Zhang and Plumlee, "Improving Prediction from Stochastic Simulation via Model
Discrepancy Learning".
"""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.discrepancy.learn import learn_discrepancy as learn_discrepancy
    from featcal.discrepancy.moments import Moments as Moments
    from featcal.discrepancy.result import DiscrepancyResult as DiscrepancyResult

_HOMES = {
    "DiscrepancyResult": ".result",
    "Moments": ".moments",
    "learn_discrepancy": ".learn",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
