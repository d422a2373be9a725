"""Users' files as arrays of runs: tables, arrays, quotes, bars and LOBSTER pairs."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.observed.dependence import dependence_warning as dependence_warning
    from featcal.observed.frames import read_table as read_table
    from featcal.observed.loading import Observed as Observed
    from featcal.observed.loading import load_observed as load_observed
    from featcal.observed.loading import read_observed as read_observed
    from featcal.observed.program_output import parse_numbers as parse_numbers
    from featcal.observed.single_run import read_run as read_run
    from featcal.observed.transforms import TRANSFORMS as TRANSFORMS
    from featcal.observed.transforms import apply_transform as apply_transform

_HOMES = {
    "TRANSFORMS": ".transforms",
    "Observed": ".loading",
    "apply_transform": ".transforms",
    "dependence_warning": ".dependence",
    "load_observed": ".loading",
    "parse_numbers": ".program_output",
    "read_observed": ".loading",
    "read_run": ".single_run",
    "read_table": ".frames",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
