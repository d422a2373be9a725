"""Runs that are images or adjacency matrices, as pictures on one scale of colours."""

import numpy as np
from matplotlib.figure import Figure

from featcal.calibration.result import CalibrationResult
from featcal.core.runs import Runs
from featcal.inference.result import InferenceResult
from featcal.report.panels import panel_grid, title

_MOST_CHANNELS, _MOST_PANELS = 3, 4


def are_images(result: CalibrationResult) -> bool:
    """By their shape, or by the extractor that read them."""
    label, runs = result.settings.extractor_label, result.evidence.observed_runs
    if isinstance(result, InferenceResult) and result.learned.point_test:
        label = result.learned.point_test.network.model.inputs["label"]
    is_read_so = not {"image", "graph"}.isdisjoint(label.split("+"))
    return isinstance(runs, np.ndarray) and (runs.ndim == 4 or (runs.ndim == 3 and is_read_so))


def plot_images(groups: list[tuple[str, Runs]]) -> Figure:
    """A row for each channel: the first observed run, and then runs of the other groups."""
    each = max((_MOST_PANELS - 1) // max(len(groups) - 1, 1), 1)
    shown = [
        (heading, run.reshape(-1, *run.shape[-2:]))
        for at, (heading, runs) in enumerate(groups)
        if isinstance(runs, np.ndarray)
        for run in runs[: each if at else 1]
    ]
    images = np.array([image for _, image in shown])[:, :_MOST_CHANNELS]
    channels = images.shape[1]
    figure, panels = panel_grid(
        channels * len(shown), len(shown), height=1.9, gap=(0.2, 0.2), top=0
    )
    for place, axes in panels.items():
        channel, column = divmod(place, len(shown))
        low, high = np.quantile(images[:, channel], [0.005, 0.995])
        axes.imshow(images[column, channel], vmin=low, vmax=high, aspect="auto")
        axes.set(xticks=[], yticks=[])
        axes.set_ylabel(f"channel {channel + 1}" if channels > 1 and not column else "")
        if channel == 0:
            title(axes, shown[column][0])
    return figure
