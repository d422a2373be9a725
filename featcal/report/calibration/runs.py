"""Sample runs, and the extractor's training curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.calibration.result import CalibrationResult
from featcal.core.errors import InputError
from featcal.core.runs import Runs, Schema, UnevenRuns, as_schema
from featcal.inference.result import InferenceResult
from featcal.report.calibration.faults import draw_distributions
from featcal.report.calibration.shown import (
    colour_of,
    is_eligible,
    observed_feature,
    rows_with_evidence,
)
from featcal.report.fact_plots import bulk_limits
from featcal.report.panels import legend, panel_grid, plain_ticks, stroke, title
from featcal.report.style import ELIGIBLE, MUTED, OBSERVED, as_text

MOST_CHANNELS = 4
_MOST_CURVES = 12
_MOST_POINTS = 4000
_SHORT_RUN = 30
_ALPHAS = (1.0, 0.7, 0.45)
_MOST_IMAGE_CHANNELS, _MOST_IMAGES = 3, 4


def plot_runs(result: CalibrationResult, *, candidates: Sequence[int] | None = None) -> Figure:
    """Observed runs beside simulated ones. Runs that are single numbers show as distributions.

    Args:
        result: What `calibrate`, `search` or `infer` returned.
        candidates: Their numbers, from 1, among those whose runs the result kept. By default the
            best fit, and the nearest and the furthest rejected ones.

    Returns:
        A new matplotlib figure.

    Raises:
        InputError: If the result kept no runs of a candidate that is named.
    """
    rows = rows_with_evidence(result, candidates)
    if candidates is None:
        rejected = [row for row in rows if not is_eligible(result, row)]
        rows = list(dict.fromkeys([*rows[:1], *rejected[:1], *rows[-1:]]))
    if is_scalar(result) and rows:
        return _plot_scalars(result, rows)
    groups = [("Observed", OBSERVED, result.evidence.observed_runs)]
    for row in rows:
        runs = result.evidence.candidates[row].runs
        groups.append((_heading(result, row), colour_of(result, row), runs))
    if _are_images(result):
        return _plot_images([(heading, runs) for heading, _, runs in groups])
    series = (result.evidence.realism_settings or {}).get("series")
    schema = schema_of(result)
    outputs = schema.outputs
    paths = [_as_paths(runs, len(outputs), series) for _, _, runs in groups]
    channels = min(MOST_CHANNELS, len(outputs))
    is_alike = len(set(outputs[:channels])) == 1 and (schema.shares_length or not schema.varies)
    figure, panels = panel_grid(
        channels * len(groups), len(groups), height=2.1 if channels == 1 else 1.4,
        gap=(0.2, 0.2 if is_alike else 0.6), left=1.0, top=0,
    )  # fmt: skip
    for place, axes in panels.items():
        channel, column = divmod(place, len(groups))
        heading, colour, _ = groups[column]
        beside = [path for group in paths for path in group[channel]]
        if outputs[channel]:
            across = _draw_series(axes, paths[column][channel], beside, colour, schema, channel)
        else:
            across = _draw_numbers(axes, paths[column][channel], colour)
        if any(map(len, beside)):
            axes.set_ylim(bulk_limits([np.concatenate(beside)], trim=0))
        plain_ticks(axes.yaxis)
        is_labelled = channel == channels - 1 or not is_alike
        axes.tick_params(labelleft=column == 0, labelbottom=is_labelled)
        axes.set_xlabel(across if is_labelled else "")
        name = schema.titles[channel] if len(schema.titles) == len(outputs) else None
        axes.set_ylabel("" if column else _channel_name(series, name, channel, len(outputs)))
        if channel == 0:
            title(axes, heading)
    return figure


def schema_of(result: CalibrationResult) -> Schema:
    return result.evidence.schema or as_schema(result.settings.run_shape)


def describe_run(result: CalibrationResult) -> str:
    schema = schema_of(result)
    if schema.uneven or schema.titles:
        return schema.describe()
    return " x ".join(map(str, schema.shape)) or "one number"


def _draw_series(
    axes: Axes,
    paths: list[np.ndarray],
    beside: list[np.ndarray],
    colour: str,
    schema: Schema,
    channel: int,
) -> str:
    """On the scale of all that are `beside` them, so that a short run looks short.

    Missing values were filled in, and are not drawn.
    """
    length = max(map(len, beside))
    is_short = length <= _SHORT_RUN
    for path, alpha in zip(paths, _ALPHAS, strict=False):
        steps = _outline(path)
        marker = "o" if is_short or len(path) == 1 else None
        values = np.where(np.isin(channel * length + steps, schema.holes), np.nan, path[steps])
        axes.plot(steps + 1, values, c=colour, alpha=alpha, lw=0.9, marker=marker, ms=3)
    axes.update_datalim([(1, 0), (max(length, 1), 0)], updatey=False)
    axes.autoscale_view(scaley=False)
    plain_ticks(axes.xaxis, whole=True)
    if empty := sum(len(path) == 0 for path in paths):
        words = f"{empty} of {len(paths)} empty"
        axes.text(0.98, 0.95, words, transform=axes.transAxes, ha="right", va="top", color=MUTED)
    return "step" if schema.form == "frame" or not (is_short or schema.varies) else "position"


def _draw_numbers(axes: Axes, numbers: list[np.ndarray], colour: str) -> str:
    for run, (number, alpha) in enumerate(zip(numbers, _ALPHAS, strict=False), 1):
        axes.plot([run], number, "o", c=colour, alpha=alpha, ms=6)
    axes.set_xlim(0.5, len(_ALPHAS) + 0.5)
    axes.set_xticks(range(1, len(_ALPHAS) + 1))
    return "run"


def plot_training(result: CalibrationResult) -> Figure:
    """The curves that the extractor recorded while it was trained.

    Args:
        result: What `calibrate`, `search` or `infer` returned.

    Returns:
        A new matplotlib figure.

    Raises:
        InputError: If its extractor was not trained.
    """
    curves = list(result.evidence.training_history.items())[:_MOST_CURVES]
    if not curves:
        raise InputError("This result's extractor was not trained, so it has no training curves.")
    columns = 2 if len(curves) == 4 else min(3, len(curves))
    figure, panels = panel_grid(len(curves), columns, height=1.7, width=5, gap=(0.75, 0.95), top=0)
    for (name, values), axes in zip(curves, panels.values(), strict=True):
        marker = "o" if len(values) <= _SHORT_RUN else None
        heights = np.array(values, dtype=float)
        axes.plot(np.arange(1, len(values) + 1), heights, color=ELIGIBLE, marker=marker, ms=3)
        title(axes, as_text(name, 36))
        axes.set_xlabel("epoch")
        plain_ticks(axes.xaxis, whole=True)
        plain_ticks(axes.yaxis)
    return figure


def is_scalar(result: CalibrationResult) -> bool:
    return all(size == 1 for size in result.settings.run_shape)


def _plot_scalars(result: CalibrationResult, rows: list[int]) -> Figure:
    figure, panels = panel_grid(len(rows), min(3, len(rows)), height=1.7, left=0.2, top=0.3)
    for row, axes in zip(rows, panels.values(), strict=True):
        evidence = result.evidence.candidates[row]
        name, observed = observed_feature(result, evidence.feature_indices[0])
        draw_distributions(axes, observed, evidence.features[:, 0], colour_of(result, row))
        title(axes, _heading(result, row))
        axes.set_xlabel(as_text(name, 40))
    legend(figure, {"observed": stroke(OBSERVED)})
    return figure


def _heading(result: CalibrationResult, row: int) -> str:
    if row == getattr(result, "best", None):
        return "The best point"
    return f"Candidate {row + 1}, {'eligible' if is_eligible(result, row) else 'rejected'}"


def _as_paths(runs: Runs, channels: int, series: str | None) -> list[list[np.ndarray]]:
    """For each channel, each run's values."""
    uneven = UnevenRuns.of(runs, channels)
    paths = [uneven.series(channel) for channel in range(min(channels, MOST_CHANNELS))]
    if series is None:
        return paths
    is_summed = series == "log_returns"
    return [
        [p.cumsum() if is_summed else np.where(p > 0, p, np.nan) for p in each] for each in paths
    ]


def _channel_name(series: str | None, name: str | None, channel: int, channels: int) -> str:
    if series == "quotes":
        return ("bid", "ask")[channel]
    if series is not None:
        return "cumulative log return" if series == "log_returns" else "price"
    if name is not None:
        return as_text(name, 20)
    return "value" if channels == 1 else f"channel {channel + 1}"


def _outline(path: np.ndarray) -> np.ndarray:
    """The steps worth drawing: of a long run, each stretch's lowest and highest."""
    if len(path) <= _MOST_POINTS:
        return np.arange(len(path))
    size = -(-2 * len(path) // _MOST_POINTS)
    stretches = np.pad(path, (0, -len(path) % size), mode="edge").reshape(-1, size)
    extremes = np.stack([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.unique(extremes + size * np.arange(len(stretches)))


def _are_images(result: CalibrationResult) -> bool:
    """By their shape, or by the extractor that read them."""
    label, runs = result.settings.extractor_label, result.evidence.observed_runs
    if isinstance(result, InferenceResult) and result.learned.point_test:
        label = result.learned.point_test.network.model.inputs["label"]
    is_read_so = not {"image", "graph"}.isdisjoint(label.split("+"))
    return isinstance(runs, np.ndarray) and (runs.ndim == 4 or (runs.ndim == 3 and is_read_so))


def _plot_images(groups: list[tuple[str, Runs]]) -> Figure:
    """A row for each channel: the first observed run, and then runs of the other groups."""
    each = max((_MOST_IMAGES - 1) // max(len(groups) - 1, 1), 1)
    shown = [
        (heading, run.reshape(-1, *run.shape[-2:]))
        for at, (heading, runs) in enumerate(groups)
        if isinstance(runs, np.ndarray)
        for run in runs[: each if at else 1]
    ]
    images = np.array([image for _, image in shown])[:, :_MOST_IMAGE_CHANNELS]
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
