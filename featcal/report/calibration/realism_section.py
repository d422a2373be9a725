"""The section of a calibration's page that shows the stylized facts."""

import numpy as np

from featcal.calibration.result import CalibrationResult
from featcal.realism.facts import FACT_NAMES
from featcal.report.calibration import realism
from featcal.report.calibration.shown import rows_with_evidence
from featcal.report.page import Block, Details, Heading, Plot, Table, Text

_FACT_CAPTIONS = {
    "return_distribution": "Return distributions, on a log scale so that the tails show.",
    "autocorrelation": "How the autocorrelation of returns varies from run to run.",
    "volatility_clustering": "The mean at each lag, with two standard errors in grey.",
}


def realism_blocks(result: CalibrationResult) -> list[Block]:
    stored = result.evidence.candidates
    with_facts = [row for row in rows_with_evidence(result) if stored[row].facts]
    if result.realism is None or not with_facts:
        return []
    text = (
        "Stylized facts are the habits of real prices: heavy tails, little autocorrelation, "
        "clustered volatility. They are a second opinion, and their distances play no part in "
        "the verdict."
    )
    caption = (
        "Each fact's distance from the observed runs, divided by the level that sampling noise "
        "alone exceeds 5% of the time. Even the truth is just above 1 in about one cell of twenty."
    )
    if len(result.table) > realism.MOST_COMPARED:
        caption += " The closest fits are shown; `result.realism` has the others."
    blocks: list[Block] = [Text(text), Plot(realism.plot_realism(result), caption, "realism")]
    distances = result.realism.iloc[with_facts].copy()
    distances.insert(0, "candidate", np.array(with_facts) + 1)
    blocks.append(Details("The distances and their noise levels", [Table(distances)]))
    for name in realism.PANEL_FACTS:
        plot = Plot(realism.plot_stylized_fact(result, name), _FACT_CAPTIONS[name], name)
        blocks += [Heading(FACT_NAMES[name].capitalize()), plot]
    others = Plot(realism.plot_other_facts(result), "A line for each candidate.", "other_facts")
    blocks += [Heading("Other facts"), others]
    if len(undefined := realism.undefined_counts(result)):
        caption = (
            "Runs that are too short or move too little to define a fact. The plots leave them "
            "out; the distances count “undefined” as an outcome of its own."
        )
        blocks.append(Details("Runs left out of these plots", [Table(undefined, caption)]))
    return blocks
