"""The report of an inference, and its plots."""

from featcal.report.inference.corner import plot_corner
from featcal.report.inference.page import build_page
from featcal.report.inference.plots import plot_best_fit, plot_p_values, plot_rounds

__all__ = ["build_page", "plot_best_fit", "plot_corner", "plot_p_values", "plot_rounds"]
