"""Users' files as arrays of runs: tables, arrays, quotes, bars and LOBSTER pairs."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.observed.dependence import dependence_warning
    from featcal.observed.frames import read_table
    from featcal.observed.loading import Observed, load_observed, read_observed
    from featcal.observed.program_output import parse_numbers
    from featcal.observed.single_run import read_run
    from featcal.observed.transforms import TRANSFORMS, apply_transform

__all__ = [
    "TRANSFORMS",
    "Observed",
    "apply_transform",
    "dependence_warning",
    "load_observed",
    "parse_numbers",
    "read_observed",
    "read_run",
    "read_table",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "TRANSFORMS": ".transforms",
        "Observed": ".loading",
        "apply_transform": ".transforms",
        "dependence_warning": ".dependence",
        "load_observed": ".loading",
        "parse_numbers": ".program_output",
        "read_observed": ".loading",
        "read_run": ".single_run",
        "read_table": ".frames",
    },
)
