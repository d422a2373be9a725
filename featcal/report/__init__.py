"""Reports, and each of their plots as a function that returns a matplotlib figure."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.report.calibration.faults import plot_faults as plot_faults
    from featcal.report.calibration.realism import plot_other_facts as plot_other_facts
    from featcal.report.calibration.realism import plot_realism as plot_realism
    from featcal.report.calibration.realism import plot_stylized_fact as plot_stylized_fact
    from featcal.report.calibration.runs import plot_runs as plot_runs
    from featcal.report.calibration.runs import plot_training as plot_training
    from featcal.report.comparison import plot_comparison as plot_comparison
    from featcal.report.comparison import write_comparison as write_comparison
    from featcal.report.realism import plot_memory as plot_memory
    from featcal.report.realism import plot_paths as plot_paths
    from featcal.report.realism import plot_spread as plot_spread
    from featcal.report.realism import plot_tails as plot_tails
    from featcal.report.set_plots import plot_ranges as plot_ranges
    from featcal.report.set_plots import plot_set as plot_set
    from featcal.report.set_plots import plot_statistic_by_parameter as plot_statistic_by_parameter
    from featcal.report.set_plots import plot_statistics as plot_statistics
    from featcal.report.writer import write_figures as write_figures
    from featcal.report.writer import write_report as write_report

_HOMES = {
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
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
