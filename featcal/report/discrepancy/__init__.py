"""The report and plots of discrepancy learning."""

from featcal.report.discrepancy.page import build_page
from featcal.report.discrepancy.plots import (
    plot_design,
    plot_discrepancy,
    plot_intervals,
    plot_widths,
)

__all__ = ["build_page", "plot_design", "plot_discrepancy", "plot_intervals", "plot_widths"]
