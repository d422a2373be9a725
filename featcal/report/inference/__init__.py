"""The report of an inference, and its plots."""

from featcal.report.inference.page import build_page
from featcal.report.inference.plots import plot_best_fit, plot_p_values, plot_rounds

__all__ = ["build_page", "plot_best_fit", "plot_p_values", "plot_rounds"]
