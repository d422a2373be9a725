"""Reports, and each of their plots as a function that returns a matplotlib figure."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.report.calibration.faults import plot_faults
    from featcal.report.calibration.realism import (
        plot_other_facts,
        plot_realism,
        plot_stylized_fact,
    )
    from featcal.report.calibration.runs import plot_runs, plot_training
    from featcal.report.comparison import plot_comparison, write_comparison
    from featcal.report.realism import plot_memory, plot_paths, plot_spread, plot_tails
    from featcal.report.set_plots import (
        plot_ranges,
        plot_set,
        plot_statistic_by_parameter,
        plot_statistics,
    )
    from featcal.report.writer import write_figures, write_report

__all__ = [
    "plot_comparison",
    "plot_faults",
    "plot_memory",
    "plot_other_facts",
    "plot_paths",
    "plot_ranges",
    "plot_realism",
    "plot_runs",
    "plot_set",
    "plot_spread",
    "plot_statistic_by_parameter",
    "plot_statistics",
    "plot_stylized_fact",
    "plot_tails",
    "plot_training",
    "write_comparison",
    "write_figures",
    "write_report",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "plot_comparison": ".comparison",
        "plot_faults": ".calibration.faults",
        "plot_memory": ".realism",
        "plot_other_facts": ".calibration.realism",
        "plot_paths": ".realism",
        "plot_ranges": ".set_plots",
        "plot_realism": ".calibration.realism",
        "plot_runs": ".calibration.runs",
        "plot_set": ".set_plots",
        "plot_spread": ".realism",
        "plot_statistic_by_parameter": ".set_plots",
        "plot_statistics": ".set_plots",
        "plot_stylized_fact": ".calibration.realism",
        "plot_tails": ".realism",
        "plot_training": ".calibration.runs",
        "write_comparison": ".comparison",
        "write_figures": ".writer",
        "write_report": ".writer",
    },
)
