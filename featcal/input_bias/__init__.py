"""Correcting the bias that estimated input parameters cause in a simulator's mean output.

The method is from Morgan, Rhodes-Leader and Barton, "Reducing and Calibrating for Input Model
Bias in Computer Simulation".
"""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.input_bias.inputs import Input as Input
    from featcal.input_bias.result import InputBiasResult as InputBiasResult
    from featcal.input_bias.run import debias as debias

_HOMES = {
    "Input": ".inputs",
    "InputBiasResult": ".result",
    "debias": ".run",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
