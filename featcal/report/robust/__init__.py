"""The report of a robust calibration, and its plots."""

from featcal.report.robust.build import build_page
from featcal.report.robust.plots import (
    plot_data_size,
    plot_failing_inputs,
    plot_failure_by_parameter,
    plot_fit,
    plot_optimisation,
    plot_risk,
)

__all__ = [
    "build_page",
    "plot_data_size",
    "plot_failing_inputs",
    "plot_failure_by_parameter",
    "plot_fit",
    "plot_optimisation",
    "plot_risk",
]
