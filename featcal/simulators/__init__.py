"""The simulator protocol, adapters for users' simulators, and the built-in examples."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.simulators.activity_network import ActivityNetwork as ActivityNetwork
    from featcal.simulators.call_centre import CallCentreModel as CallCentreModel
    from featcal.simulators.call_centre import CallCentreSystem as CallCentreSystem
    from featcal.simulators.external import ExternalProgram as ExternalProgram
    from featcal.simulators.finite_queue import MM1KQueue as MM1KQueue
    from featcal.simulators.garch import Garch as Garch
    from featcal.simulators.market import PAPER_CONFIGURATIONS as PAPER_CONFIGURATIONS
    from featcal.simulators.market import Market as Market
    from featcal.simulators.oscillator import Oscillator as Oscillator
    from featcal.simulators.protocol import OneRunAtATime as OneRunAtATime
    from featcal.simulators.protocol import Simulator as Simulator
    from featcal.simulators.queues import GammaLognormalQueue as GammaLognormalQueue
    from featcal.simulators.queues import GammaWeibullQueue as GammaWeibullQueue
    from featcal.simulators.queues import MM1Queue as MM1Queue
    from featcal.simulators.recorded import RecordedRuns as RecordedRuns

_HOMES = {
    "Simulator": ".protocol",
    "OneRunAtATime": ".protocol",
    "ExternalProgram": ".external",
    "RecordedRuns": ".recorded",
    "Market": ".market",
    "PAPER_CONFIGURATIONS": ".market",
    "MM1Queue": ".queues",
    "GammaWeibullQueue": ".queues",
    "GammaLognormalQueue": ".queues",
    "Garch": ".garch",
    "Oscillator": ".oscillator",
    "CallCentreModel": ".call_centre",
    "CallCentreSystem": ".call_centre",
    "MM1KQueue": ".finite_queue",
    "ActivityNetwork": ".activity_network",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
