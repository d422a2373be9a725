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
    from featcal.api import calibrate as calibrate
    from featcal.api import calibrate_robust as calibrate_robust
    from featcal.api import debias as debias
    from featcal.api import learn_discrepancy as learn_discrepancy
    from featcal.api import load_result as load_result
    from featcal.api import search as search
    from featcal.calibration.audit import audit as audit
    from featcal.calibration.bounds import bounds as bounds
    from featcal.calibration.planning import plan as plan
    from featcal.calibration.result import CalibrationResult as CalibrationResult
    from featcal.calibration.space import Space as Space
    from featcal.calibration.training import train as train
    from featcal.core.errors import FeatcalError as FeatcalError
    from featcal.core.errors import FeatcalWarning as FeatcalWarning
    from featcal.core.errors import InputError as InputError
    from featcal.core.errors import MissingExtraError as MissingExtraError
    from featcal.core.errors import SimulatorError as SimulatorError
    from featcal.observed import read_observed as read_observed
    from featcal.realism import stylized_facts as stylized_facts

_HOMES = {
    "calibrate": ".api",
    "search": ".api",
    "calibrate_robust": ".api",
    "learn_discrepancy": ".api",
    "debias": ".api",
    "load_result": ".api",
    "train": ".calibration.training",
    "audit": ".calibration.audit",
    "bounds": ".calibration.bounds",
    "plan": ".calibration.planning",
    "compare": ".aggregators",
    "read_observed": ".observed",
    "stylized_facts": ".realism",
    "Space": ".calibration.space",
    "CalibrationResult": ".calibration.result",
    "FeatcalError": ".core.errors",
    "InputError": ".core.errors",
    "SimulatorError": ".core.errors",
    "MissingExtraError": ".core.errors",
    "FeatcalWarning": ".core.errors",
    "aggregators": ".aggregators",
    "discrepancy": ".discrepancy",
    "features": ".features",
    "input_bias": ".input_bias",
    "observed": ".observed",
    "realism": ".realism",
    "report": ".report",
    "robust": ".robust",
    "simulators": ".simulators",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
