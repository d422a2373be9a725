"""Calibrating a model y(a, e) whose random inputs a have an unknown distribution on a known box.

The method is that of Bai, Huang and Lam, "Model Calibration via Distributionally Robust
Optimization: On the NASA Langley Uncertainty Quantification Challenge".
"""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.robust.calibrate import calibrate_robust as calibrate_robust
    from featcal.robust.data_sets import DataSet as DataSet
    from featcal.robust.degree import degree_of_eligibility as degree_of_eligibility
    from featcal.robust.degree import eligibility_threshold as eligibility_threshold
    from featcal.robust.highs import SolveError as SolveError
    from featcal.robust.result import RobustResult as RobustResult

_HOMES = {
    "calibrate_robust": ".calibrate",
    "DataSet": ".data_sets",
    "degree_of_eligibility": ".degree",
    "eligibility_threshold": ".degree",
    "RobustResult": ".result",
    "SolveError": ".highs",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
