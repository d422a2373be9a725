"""The report of an audit."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.calibration.audit import AuditResult
from featcal.report import style
from featcal.report.page import Page, Plot, Sections, Table, page_of


def plot_rejection_rates(result: AuditResult) -> Figure:
    """The Type I error and each candidate's power, with their 95% intervals."""
    figure, [[axes]] = style.new_figure(size=(style.WIDTH, 3.4))
    for role, colour in (("truth", style.TRUTH), ("candidate", style.REJECTED)):
        rows = result.table[result.table["role"] == role]
        if len(rows):
            axes.vlines(rows.index + 1, rows["rate_low"], rows["rate_high"], color=colour)
            axes.plot(rows.index + 1, rows["rejection_rate"], "o", color=colour, label=role)
    axes.axhline(result.settings["alpha"], color=style.MUTED, linestyle="--", label="alpha")
    axes.set(xlabel="row of the table", ylabel="share of repeats rejected", ylim=(-0.03, 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def build_page(result: AuditResult) -> Page:
    caption = "The truth should lie at or below alpha. For the others, higher is better."
    plot = Plot(plot_rejection_rates(result), caption, "rejection_rates")
    sections: Sections = {"Rejection rates": [plot, Table(result.table)]}
    return page_of(result, "featcal: audit", sections, result.settings)
