"""The sections of a calibration's page. Each is left out where it has nothing to show."""

from typing import Any

import numpy as np
import pandas as pd

from featcal.calibration.result import CalibrationResult
from featcal.calibration.sets.ranges import format_value
from featcal.report import set_plots
from featcal.report.calibration import faults, runs
from featcal.report.calibration.realism import realism_blocks
from featcal.report.calibration.shown import (
    closest_first,
    is_eligible,
    rows_with_evidence,
    values_of,
)
from featcal.report.page import Block, Heading, Page, Plot, Table, Text, page_of, with_headline
from featcal.report.parameter_axes import ParameterAxis, parameter_axes, true_rows
from featcal.report.tables import MAX_ROWS, format_number, numbered
from featcal.report.verdicts import Verdicts, threshold_ratios
from featcal.space.space import as_space

_NEAREST = 5
_TIE = 0.01
_ZOOM_BELOW = 0.2  # of an axis
_FEWEST_TO_ZOOM = 5


def build_page(result: CalibrationResult) -> Page:
    varied = parameter_axes(result)
    judged = len(result.failed) < len(result.table)
    is_empty = judged and not len(result.eligible)
    sections = {
        "Why nothing fits": _empty_set(result) if is_empty and result.failed.empty else [],
        "Failures": failures(result),
        "Test": _statistics(result, varied) if judged else [],
        "The set": pair_plots(result, varied),
        "Features at fault": _faults(result),
        "Sample runs": _runs(result),
        "Stylized facts": realism_blocks(result),
        "Candidates": candidate_table(result, varied),
        "Training": training(result),
    }
    overview = _nearest(result, varied) if is_empty else _ranges(result, varied)
    overview += _guarantee(result) if judged else []
    method = "search" if result.searched else "calibration"
    title = f"featcal: {method} of {result.settings.simulator_label[:100]}"
    settings, verdict = shown_settings(result, varied), _verdict(result)
    return page_of(
        result, title, sections, settings, overview, verdict=verdict, command="calibrate"
    )


def _ranges(result: CalibrationResult, varied: list[ParameterAxis]) -> list[Block]:
    if not varied or not len(result.eligible):
        return []
    caption = (
        "Each parameter's eligible range within the values tried. Not every combination of "
        f"values inside the ranges is eligible.{_left_out(varied, set_plots.MOST_PANELS)}"
    )
    return [Plot(set_plots.plot_ranges(result), caption, "ranges")]


def _nearest(result: CalibrationResult, varied: list[ParameterAxis]) -> list[Block]:
    rows = closest_first(result)[: min(_NEAREST, len(result.rejected))]
    ratios = threshold_ratios(result.table)
    # Two to a line, since a browser would break the line inside 1e-13.
    pairs = [[axis.name for axis in varied[at : at + 2]] for at in range(0, len(varied), 2)]
    table = pd.DataFrame(
        {
            "candidate": rows + 1,
            "parameters": [
                ",\n".join(values_of(result, row, pair) for pair in pairs) for row in rows
            ],
            "statistic / threshold": ratios[rows],
            "where it misses": result.table["at_fault"].to_numpy()[rows],
        }
    )
    caption = "A candidate would be eligible at a ratio of 1 or less."
    tied = int(np.isclose(ratios, ratios[rows[0]], rtol=_TIE).sum())
    if tied > _NEAREST:
        caption += f" {tied:,} candidates miss about equally on their worst feature."
    return [Heading("The nearest candidates"), Table(table, caption)]


def failures(result: CalibrationResult) -> list[Block]:
    reasons = result.failed["reason"].astype(str)
    if not len(reasons):
        return []
    numbers = pd.Series(result.failed.index + 1)
    table = numbers.groupby(reasons.to_numpy()).agg(["size", "first"])
    table = table.sort_values("size", ascending=False, kind="stable").reset_index()
    table.columns = pd.Index(["reason", "candidates", "first candidate"])
    text = (
        "A candidate whose simulation fails is neither eligible nor rejected. The truth may be "
        "among these, so the guarantee holds only for the set together with them."
    )
    return [Text(text), Table(table)]


def _statistics(result: CalibrationResult, varied: list[ParameterAxis]) -> list[Block]:
    settings = result.settings
    simulated = f"{'up to ' * result.searched}{settings.n_simulations:,}"
    features = len(settings.feature_names)
    text = (
        f"For each candidate, {simulated} simulated runs were compared with the "
        f"{settings.n_observed:,} observed runs on {features:,} feature{'s' * (features != 1)}, by "
        f"{settings.aggregator_label}. The statistic measures how far apart they are, and a "
        "candidate is eligible when it is at or below the threshold."
    )
    if Verdicts.of(result).dropped_early.any():
        text += (
            " The search rejected hopeless candidates early, after a few runs. Their threshold is "
            "high, so a ratio near 1 does not make them near misses."
        )
    by_candidate = "The statistic of each candidate."
    if (threshold := _only_threshold(result)) is not None:
        by_candidate += f" The threshold is {format_number(threshold)}."
    blocks: list[Block] = [
        Text(text),
        Plot(set_plots.plot_statistics(result), by_candidate, "statistics"),
    ]
    if varied:
        caption = (
            "The statistic against each parameter. A narrow dip means that the data pins the "
            f"parameter down.{_left_out(varied, set_plots.MOST_PANELS)}"
        )
        figure = set_plots.plot_statistic_by_parameter(result)
        blocks.append(Plot(figure, caption, "statistic_by_parameter"))
    return blocks


def pair_plots(result: CalibrationResult, varied: list[ParameterAxis]) -> list[Block]:
    if len(varied) < 2:
        return []
    caption = (
        "The candidates against each pair of parameters. A slanted streak of eligible points "
        "means that the data fixes a combination of two parameters better than either one."
        f"{_left_out(varied, set_plots.MOST_PAIRED)}"
    )
    blocks: list[Block] = [Plot(set_plots.plot_set(result), caption, "set")]
    eligible = Verdicts.of(result).eligible
    is_small = any(a.share_spanned(eligible) < _ZOOM_BELOW for a in varied if not a.is_category)
    if is_small and eligible.sum() >= _FEWEST_TO_ZOOM:
        figure = set_plots.plot_set(result, zoom=True)
        blocks.append(Plot(figure, "The same, close up on the eligible candidates.", "set_zoomed"))
    return blocks


def _faults(result: CalibrationResult) -> list[Block]:
    kept = [row for row in rows_with_evidence(result) if not is_eligible(result, row)]
    if not kept:
        return []
    shown, rejected = min(len(kept), faults.MOST_CANDIDATES), len(result.rejected)
    caption = "The features on which rejected candidates are furthest from the data, worst first."
    if shown < rejected:
        caption += (
            f" These are the nearest {shown} of {rejected:,}; the table of candidates names the "
            "features at fault for the others."
        )
    return [Plot(faults.plot_faults(result), caption, "faults")]


def _runs(result: CalibrationResult) -> list[Block]:
    schema = runs.schema_of(result)
    if runs.is_scalar(result):
        if not rows_with_evidence(result):
            return []
        caption = "Each run is one number, so these are distributions over runs."
    else:
        caption = "A few observed and simulated runs, on the same scale. They are not paired."
    if (count := len(schema.outputs)) > runs.MOST_CHANNELS:
        kind = "channels" if all(schema.outputs) else "outputs"
        caption += f" The first {runs.MOST_CHANNELS} of {count:,} {kind} are shown."
    return [Plot(runs.plot_runs(result), caption, "runs")]


def candidate_table(result: CalibrationResult, varied: list[ParameterAxis]) -> list[Block]:
    columns = ["eligible", *(axis.name for axis in varied), "statistic"]
    columns += ["threshold"] * (_only_threshold(result) is None) + ["p_value"]
    columns += ["n_simulations"] * result.searched + ["status", "reason"] * bool(len(result.failed))
    columns += ["at_fault"] * bool(len(result.rejected))
    caption = "The closest fits come first. Select a column's name to sort by it."
    if len(result.table) > MAX_ROWS:
        caption += " Sorting covers only the rows shown."
    return [Table(numbered(result.table.iloc[closest_first(result)][columns]), caption)]


def training(result: CalibrationResult) -> list[Block]:
    if not result.evidence.training_history:
        return []
    caption = (
        "The extractor's training. Poor training makes the set larger, but does not break the "
        "guarantee."
    )
    return [Plot(runs.plot_training(result), caption, "training")]


def shown_settings(result: CalibrationResult, varied: list[ParameterAxis]) -> dict[str, Any]:
    settings, names = result.settings, {axis.name for axis in varied}
    constants = {n: result.table[n].iat[0] for n in result.parameters if n not in names}
    shown = {
        "simulator": settings.simulator_label,
        "space": as_space(result.space).to_json()["bounds"] if result.space else None,
        "constraints": (result.space.constraints_label if result.space else "") or None,
        "constant parameters": constants or None,
        "truth": result.truth or None,
        "observed runs": settings.n_observed,
        "shape of a run": runs.describe_run(result),
        "extractor": settings.extractor_label,
        "aggregator": settings.aggregator,
        "alpha": settings.alpha,
        "n_simulations": settings.n_simulations,
        "budget": settings.budget,
        "seed": settings.seed,
    }
    return {name: value for name, value in shown.items() if value is not None}


def _only_threshold(result: CalibrationResult) -> float | None:
    thresholds = result.table["threshold"].dropna().unique()
    return float(thresholds[0]) if len(thresholds) == 1 else None


def _left_out(varied: list[ParameterAxis], most: int) -> str:
    if len(varied) <= most:
        return ""
    return f" Of {len(varied)} parameters, the {most} with the narrowest eligible ranges are shown."


def _verdict(result: CalibrationResult) -> list[str]:
    lines = with_headline(result.summary().splitlines())
    # The nearest candidates get a table instead.
    return [line for line in lines if not line.startswith("Nearest: ")] + _truth_lines(result)


def _guarantee(result: CalibrationResult) -> list[Block]:
    settings = result.settings
    level = f"{100 * (1 - settings.alpha):g}%"
    missed = (
        " A search tests only the points that it reaches, so it can miss part of the set."
        if result.searched
        else " Values that were not tested have no verdict."
    )
    return [
        Heading("What the guarantee means"),
        Text(
            f"If a tested candidate is the one that produced your data, it is eligible with "
            f"probability at least {level}, however many candidates are tested. Eligible means "
            f"“not ruled out by these {settings.n_observed:,} observed runs”: it does not prove a "
            f"candidate right, and more data or other features may rule it out.{missed}"
        ),
        Heading("What it assumes"),
        Text(
            "The observed runs are independent draws from one distribution. The simulator can "
            "produce that distribution at some parameter value. The features and the test were "
            "chosen without looking at these observed runs."
        ),
    ]


def _empty_set(result: CalibrationResult) -> list[Block]:
    untested = (
        "The search may have stopped short of it, or the box may leave it out. Raise the budget, "
        "and widen the box where the nearest candidates lie at its edge."
        if result.searched
        else "The candidates may be too few or too far apart. Try more around the nearest ones, "
        "or search for the set with `candidates=search` or `featcal.search`."
    )
    return [
        Text(
            "An empty set is a finding, not a fault: every candidate differs from "
            "the data by more than chance explains. There are three possible causes."
        ),
        Heading("The model may be wrong"),
        Text(
            "If the nearest candidates all miss on the same features, the simulator probably "
            "cannot produce that side of the data at any parameter value. Change the model there, "
            "or keep it and learn how far its predictions are off with `featcal discrepancy`. "
            "Check also that the observed runs have the simulator's units and time step."
        ),
        Heading("The right value may not have been tested"),
        Text(untested),
        Heading("Chance"),
        Text(
            f"The true candidate is itself rejected up to {100 * result.settings.alpha:g}% of the "
            "time. That is a likely cause only if the nearest candidate barely misses."
        ),
    ]


def _outside_ranges(result: CalibrationResult) -> str:
    eligible = result.table["eligible"].to_numpy(bool)
    axes = parameter_axes(result)
    if not eligible.any() or not axes or any(axis.truth is None for axis in axes):
        return ""
    outside = [axis.name for axis in axes if not axis.spans_truth(eligible)]
    if outside:
        return f" It lies outside the eligible range of {', '.join(outside)}."
    return " It lies inside every eligible range."


def _truth_lines(result: CalibrationResult) -> list[str]:
    if not result.truth:
        return []
    rows = np.flatnonzero(true_rows(result))
    if not len(rows):
        values = ", ".join(f"{name}={format_value(value)}" for name, value in result.truth.items())
        return [f"The truth ({values}) was not itself a candidate.{_outside_ranges(result)}"]
    record = result.table.iloc[rows[0]]
    missed = "was rejected" if record["status"] == "ok" else "failed"
    fate = "is eligible" if record["eligible"] else missed
    return [f"The truth is candidate {rows[0] + 1}, and it {fate}."]
