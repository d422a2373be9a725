"""Which parameter values of a stochastic simulator could have produced the data?"""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal import aggregators as aggregators
    from featcal import discrepancy as discrepancy
    from featcal import features as features
    from featcal import input_bias as input_bias
    from featcal import observed as observed
    from featcal import realism as realism
    from featcal import report as report
    from featcal import robust as robust
    from featcal import simulators as simulators
    from featcal.aggregators import compare as compare
    from featcal.api import load_result as load_result
    from featcal.calibration.audit import audit as audit
    from featcal.calibration.bounds import bounds as bounds
    from featcal.calibration.observations import SimulatedTruth as SimulatedTruth
    from featcal.calibration.planning import plan as plan
    from featcal.calibration.result import CalibrationResult as CalibrationResult
    from featcal.calibration.runner import calibrate as calibrate
    from featcal.calibration.search import search as search
    from featcal.calibration.space import Space as Space
    from featcal.calibration.training import train as train
    from featcal.core.errors import FeatcalError as FeatcalError
    from featcal.core.errors import FeatcalWarning as FeatcalWarning
    from featcal.core.errors import InputError as InputError
    from featcal.core.errors import MissingExtraError as MissingExtraError
    from featcal.core.errors import SimulatorError as SimulatorError
    from featcal.discrepancy import learn_discrepancy as learn_discrepancy
    from featcal.input_bias import debias as debias
    from featcal.observed import read_observed as read_observed
    from featcal.realism import stylized_facts as stylized_facts
    from featcal.robust import calibrate_robust as calibrate_robust

__version__ = "0.1.0"

_METHODS = ("calibrate", "search", "audit", "bounds", "stylized_facts")
_COMPANIONS = ("calibrate_robust", "learn_discrepancy", "debias")
_ERRORS = ("FeatcalError", "FeatcalWarning", "InputError", "MissingExtraError", "SimulatorError")
_PACKAGES = ("aggregators", "features", "observed", "realism", "report", "simulators")
_HOMES = {
    **dict.fromkeys((*_METHODS, *_COMPANIONS, "load_result"), ".api"),
    **dict.fromkeys(_ERRORS, ".core.errors"),
    **{name: f".{name}" for name in (*_PACKAGES, "robust", "discrepancy", "input_bias")},
    "compare": ".aggregators",
    "plan": ".calibration.planning",
    "read_observed": ".observed",
    "train": ".calibration.training",
    "CalibrationResult": ".calibration.result",
    "SimulatedTruth": ".calibration.observations",
    "Space": ".calibration.space",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
