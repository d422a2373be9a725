"""Intervals for a real system's mean, from a simulator that is somewhat wrong and a little data.

After Lam, Zhang and Plumlee, "Improving Prediction from Stochastic Simulation via Model
Discrepancy Learning".
"""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.discrepancy.learn import learn_discrepancy
    from featcal.discrepancy.moments import Moments
    from featcal.discrepancy.result import DiscrepancyResult

__all__ = ["DiscrepancyResult", "Moments", "learn_discrepancy"]

__getattr__ = lazy_exports(
    __name__,
    {"DiscrepancyResult": ".result", "Moments": ".moments", "learn_discrepancy": ".learn"},
)
