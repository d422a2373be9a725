"""Reports, and each of their plots as a function that returns a matplotlib figure."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.report.writer import write_figures, write_report

__all__ = ["write_figures", "write_report"]

__getattr__ = lazy_exports(__name__, {"write_figures": ".writer", "write_report": ".writer"})
