"""The report of an input-bias correction, and its plots."""

from featcal.report.input_bias.page import build_page
from featcal.report.input_bias.plots import plot_correction, plot_fits, plot_search

__all__ = ["build_page", "plot_correction", "plot_fits", "plot_search"]
