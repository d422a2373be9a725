"""Figures 6 and 7 of Bai et al., "Calibrating Over-Parametrized Simulation Models".

The Type II error of ESMD on all features, beside that of a test on the first feature alone. Lines
are the paper's formulas. Dots are measured by running featcal's ESMD on normal samples.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from featcal.aggregators import make_aggregator
from featcal.calibration.type_two_error import esmd_error
from featcal.core.streams import stream
from featcal.report.style import ELIGIBLE, REJECTED, new_figure

ALPHA = 0.05
SHIFT = 0.1


@dataclass(frozen=True)
class Panel:
    figure: str
    all_differ: bool
    by_size: bool

    def setting(self, value: int) -> tuple[int, np.ndarray]:
        """N = n, and the differences of the means, at one value on the horizontal axis."""
        size, n_features = (value, 10) if self.by_size else (1000, value)
        return size, SHIFT * (self.all_differ | (np.arange(n_features) == 0))


PANELS = [
    Panel("6a", all_differ=True, by_size=True),
    Panel("6b", all_differ=False, by_size=True),
    Panel("7a", all_differ=True, by_size=False),
    Panel("7b", all_differ=False, by_size=False),
]


def measured_error(size: int, differences: np.ndarray, repeats: int) -> float:
    aggregator = make_aggregator("esmd:chi_square")
    rng = stream(0, "type two error", size, differences)
    shape = (size, len(differences))
    kept = 0
    for _ in range(repeats):
        reference = aggregator.prepare(rng.standard_normal(shape))
        kept += reference.compare(differences + rng.standard_normal(shape), ALPHA, rng).eligible
    return kept / repeats


def draw(axes: Axes, panel: Panel, repeats: int) -> None:
    """Draws one panel, and prints its rows of the table."""
    grid = range(10, 5001, 10) if panel.by_size else range(1, 31)
    for label, colour, count in [("first feature", REJECTED, 1), ("all features", ELIGIBLE, None)]:
        errors = [esmd_error(d[:count], n, n, ALPHA) for n, d in map(panel.setting, grid)]
        axes.plot(grid, errors, color=colour, label=f"{label}, calculated")
    values = [100, 300, 1000, 3000] if panel.by_size else [1, 3, 10, 25]
    measured = []
    for size, differences in map(panel.setting, values):
        measured.append(measured_error(size, differences, repeats))
        first, every = (esmd_error(d, size, size, ALPHA) for d in (SHIFT, differences))
        print(
            f"| {panel.figure} | {size:,} | {len(differences)} | {first:.3f} | {every:.3f} | "
            f"{measured[-1]:.3f} | {np.sqrt(every * (1 - every) / repeats):.3f} |",
            flush=True,
        )
    axes.plot(values, measured, "o", color=ELIGIBLE, label="all features, measured")
    means = "every mean differs" if panel.all_differ else "only the first mean differs"
    axes.set(
        title=f"Figure {panel.figure}: {means} by {SHIFT}",
        xlabel="runs N = n (K = 10)" if panel.by_size else "features K (N = n = 1,000)",
        ylabel="Type II error",
        ylim=(-0.03, 1),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few repeats, to check that it runs")
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--output", type=Path, default=Path("outputs/esmd_type_two_error"))
    arguments = parser.parse_args()
    repeats = 3 if arguments.quick else arguments.repeats
    print(f"| figure | N = n | K | first feature | all | all, {repeats:,} repeats | std. error |")
    print("|---|---|---|---|---|---|---|")
    figure, axes = new_figure(2, 2)
    for panel_axes, panel in zip(axes.flat, PANELS, strict=True):
        draw(panel_axes, panel, repeats)
    axes[0, 0].legend(frameon=False)
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / "figures_6_and_7.png"
    figure.savefig(path)
    print(f"\nWrote {path}")


if __name__ == "__main__":
    main()
