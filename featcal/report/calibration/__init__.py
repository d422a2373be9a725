"""The report of a calibration or a search."""

from featcal.report.calibration.build import build_page

__all__ = ["build_page"]
