"""The page of an inference: the answer first, then what it rests on."""

import pandas as pd

from featcal.calibration.sets.ranges import extent_text, format_value
from featcal.inference.result import EXACT, InferenceResult
from featcal.inference.tables import interval_table
from featcal.report.calibration import build, runs
from featcal.report.calibration.realism import realism_blocks
from featcal.report.inference import bands, corner, plots
from featcal.report.page import Block, Heading, Page, Plot, Table, Text, page_of, with_headline
from featcal.report.parameter_axes import parameter_axes
from featcal.space.limits import limit_text


def build_page(result: InferenceResult) -> Page:
    varied, is_exact = parameter_axes(result), result.guarantee == EXACT
    sections = {
        "P-value curves": _curves(result),
        "The set": _corner(result) + _islands(result) + build.pair_plots(result, varied),
        "The data and the best point": _best_fit(result),
        "Rounds": _rounds(result),
        "Stylized facts": realism_blocks(result),
        "What is exact": _guarantee(result) if is_exact else [],
        "Why it is approximate": [] if is_exact else _approximation(result),
        "Failures": build.failures(result),
        "Tested points": build.candidate_table(result, varied),
        "Training": build.training(result),
    }
    title = f"featcal: inference for {result.settings.simulator_label[:100]}"
    settings, overview = build.shown_settings(result, varied), [_answer(result)]
    return page_of(
        result, title, sections, settings, overview, verdict=_verdict(result), command="infer"
    )


def _verdict(result: InferenceResult) -> list[str]:
    """The summary without its lists, which get tables."""
    lines = [line.removesuffix(" Roughly:") for line in result.summary().splitlines()]
    return with_headline(line for line in lines if not (line.startswith(" ") or line.endswith(":")))


def _answer(result: InferenceResult) -> Table:
    intervals, ranges = interval_table(result.ends, result.profiles, result.space), result.ranges()
    level = f"{100 * (1 - result.alpha):g}%"
    columns = {
        "parameter": list(intervals.index),
        "best point": [format_value(result.estimate[name]) for name in intervals.index],
        f"{level} interval": [_span(row) for _, row in intervals.iterrows()],
    }
    caption = "Each interval holds its own parameter."
    if not result.fits and result.diagnosis and result.diagnosis.sandwich:
        columns["robust interval"] = [_span(r) for _, r in result.intervals(robust=True).iterrows()]
        caption = (
            "The plain intervals would hold if the model were right. The robust ones are for the "
            "values at which it comes nearest to the data."
        )
    if len(ranges):
        columns["range"] = [_span(ranges.loc[name]) for name in intervals.index]
        caption += " The ranges hold all parameters at once, and so are wider."
    if result.truth:
        columns["truth"] = [format_value(result.truth.get(name, "")) for name in intervals.index]
    return Table(pd.DataFrame(columns), caption, "intervals.csv")


def _span(row: pd.Series) -> str:
    text, note = extent_text(row), limit_text(row)
    return f"{text} ({note})" if note else text


def _curves(result: InferenceResult) -> list[Block]:
    caption = (
        "How well each value fits, once the other parameters have been fitted again. Values above "
        "the dashed line fit, and the interval spans them all."
    )
    if len(result.space.names) > plots.MOST_CURVES:
        caption += f" The first {plots.MOST_CURVES} parameters are shown."
    return [Plot(plots.plot_p_values(result), caption, "p_values")]


def _corner(result: InferenceResult) -> list[Block]:
    if (count := result.space.levels.count(0)) < 2:
        return []
    caption = (
        "Roughly, the pairs of values that fit, whatever the other parameters are. A slanted "
        "outline shows two that trade off. The cross is the best point."
    )
    if count > corner.MOST_SHOWN:
        caption += f" The first {corner.MOST_SHOWN} parameters are shown."
    table = result.directions().iloc[:, :2].set_axis(["combination", "spread"], axis=1)
    about = (
        "Combinations of the parameters, from the best pinned down to the flattest. A spread is "
        "the set's, as a share of the box's."
    )
    table = table.assign(spread=table["spread"].map("{:.2g}".format))
    return [Plot(corner.plot_corner(result), caption, "corner"), Table(table, about)]


def _islands(result: InferenceResult) -> list[Block]:
    table = result.islands().reset_index()
    if table["island"].nunique() < 2:
        return []
    table["extent"] = [extent_text(row) for _, row in table.iterrows()]
    caption = "The set's separate parts, roughly. Values in the gaps between them do not fit."
    return [Table(table[["island", "parameter", "extent"]], caption)]


def _best_fit(result: InferenceResult) -> list[Block]:
    caption = "The features on which runs from the best point are furthest from the data."
    blocks: list[Block] = []
    if plots.readable_features(result):
        blocks.append(Plot(plots.plot_best_fit(result), caption, "best_fit"))
    if not runs.is_scalar(result) and len(result.evidence.candidates[result.best].runs):
        figure = runs.plot_runs(result, candidates=[result.best + 1])
        caption = "Observed runs, and runs from the best point, on one scale. They are not paired."
        blocks.insert(0, Plot(figure, caption, "runs"))
    if len(outliers := result.outliers()):
        caption = "Outliers. Runs and steps count from 0, and a move is in standard errors."
        blocks.insert(0, Table(outliers, caption, "outliers()"))
    if bands.has_bands(result):
        caption = (
            "The data over runs from the best point and the set round it. Under a right model the "
            "residuals, in standard deviations, lie mostly within the dashed lines."
        )
        blocks.insert(0, Plot(bands.plot_bands(result), caption, "bands"))
    return blocks


def _rounds(result: InferenceResult) -> list[Block]:
    if len(rounds := result.rounds) < 2:
        return []
    caption = "Each round simulated only where the round before it could not rule the data out."
    if len(result.space.names) > plots.MOST_SIDES:
        caption += f" The first {plots.MOST_SIDES} parameters are shown."
    table = rounds.assign(share=rounds["share"].map("{:.2g}".format))
    about = (
        "The precision is how many times smaller than the box's spread the held-out errors were."
    )
    return [Plot(plots.plot_rounds(result), caption, "rounds"), Table(table, about)]


def _approximation(result: InferenceResult) -> list[Block]:
    if result.learned.point_test:
        return [
            Text(
                f"Each tested point was compared with the data on {result.settings.n_simulations:,}"
                f" fresh runs of its own. But {result.why_approximate}. The manual gives that "
                "level, and the intervals' coverage."
            )
        ]
    return [
        Text(
            f"No point was tested on runs of its own: {result.why_approximate}. Each run was "
            "reduced to a few summaries, whose means and variances were regressed on the "
            "parameters. The regression's own error is counted in the intervals."
        ),
        Text(
            "The intervals can be too narrow if the runs change more abruptly with the parameters "
            "than the regression can follow. The runs shown for the best point may be its nearest "
            "neighbours. For an exact test, give a simulator and a larger budget."
        ),
    ]


def _guarantee(result: InferenceResult) -> list[Block]:
    settings, level = result.settings, f"{100 * (1 - result.alpha):g}%"
    return [
        Heading("The test of a point is exact"),
        Text(
            f"Each tested point was compared with the data on {settings.n_simulations:,} fresh "
            f"runs of its own. The true point would pass with probability at least {level}, "
            "however poor the network, if the model is right and the runs are independent. "
            f"{result.why_exact}".strip()
        ),
        Heading("The ends rest on the search"),
        Text(
            "The ends of the ranges were traced among such tests, and a part of the set that the "
            "search did not find can be missed. The intervals are read from a fit to the runs "
            "near the data. The manual gives their measured coverage."
        ),
    ]
