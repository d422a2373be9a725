"""The page of a robust calibration. Candidates are numbered from 1, as in the other reports."""

from typing import Any

import pandas as pd

from featcal.calibration.sets.ranges import varied
from featcal.report import set_plots
from featcal.report.page import Block, Details, Heading, Page, Plot, Table, Text, page_of
from featcal.report.robust import plots
from featcal.report.tables import numbered
from featcal.robust.bounds import Bounds
from featcal.robust.reliability import Reliability
from featcal.robust.result import RobustResult

_RELIABILITY = (
    "Bounds over every eligible candidate and every eligible distribution of the inputs. A "
    "requirement fails when its value g is 0 or more; severity is the expectation of max(g, 0)."
)


def build_page(result: RobustResult) -> Page:
    names = varied(result.table, result.parameters)
    judged, found = len(result.failed) < len(result.table), bool(len(result.eligible))
    sections = {
        "Failures": _failures(result),
        "Test": _test(result, names) if judged else [],
        "The set": _set(result, names) if found and names else [],
        "Bounds": _expectations(result),
        "Reliability": _reliability(result),
        "Optimised design": _optimisation(result),
        "Data size": _data_size(result),
        "Shrinking at a risk": _risk(result) if found else [],
        "Candidates": _candidates(result),
    }
    overview: list[Block] = [Text(_guarantee(result))] if judged else []
    if found and names:
        caption = "Each parameter's eligible range within the values tried."
        overview.insert(0, Plot(set_plots.plot_ranges(result), caption, "ranges"))
    title = f"featcal: robust calibration of {result.settings.data_sets[0].model_label[:100]}"
    return page_of(result, title, sections, _settings(result), overview)


def _guarantee(result: RobustResult) -> str:
    settings = result.settings
    meaning = (
        f"A candidate is eligible if some weighting of its {settings.n_baseline:,} baseline runs "
        f"matches the data in all {len(settings.feature_names):,} features. "
    )
    if settings.shrunk_from is not None:
        return f"{meaning}This set was shrunk after seeing the data, and carries no guarantee."
    return (
        f"{meaning}If the observed runs are independent, the true inputs lie in their box and the "
        "baseline is large enough to represent them, the true parameters are eligible with "
        f"probability at least {100 * (1 - settings.alpha):g}%."
    )


def _failures(result: RobustResult) -> list[Block]:
    if not len(result.failed):
        return []
    reasons = result.failed["reason"].value_counts().rename("candidates").reset_index()
    text = (
        "A candidate whose simulation or linear program fails is neither eligible nor rejected. "
        "The truth may be among these, and no bound covers them."
    )
    return [Text(text), Table(reasons)]


def _test(result: RobustResult, names: list[str]) -> list[Block]:
    plot = set_plots.plot_statistic_by_parameter if names else set_plots.plot_statistics
    statistic = (
        "The degree of eligibility: how near the best weighting comes to the data, as the largest "
        "Kolmogorov-Smirnov distance of a feature times the square root of the data's size."
    )
    fit = (
        f"Distribution functions at the best candidate (number "
        f"{result.table['statistic'].idxmin() + 1}). A weighting is eligible if it stays inside "
        "every band."
    )
    if len(result.settings.feature_names) > plots.MOST_FEATURES:
        fit += f" These are the {plots.MOST_FEATURES} features that fit worst."
    return [
        Plot(plot(result), statistic, "statistics"),
        Plot(plots.plot_fit(result), fit, "fit"),
    ]


def _set(result: RobustResult, names: list[str]) -> list[Block]:
    ranking = (
        "The parameters by how far the data narrows them. Narrowing is about the share of the "
        "range ruled out; a score near chance says nothing."
    )
    blocks: list[Block] = [Table(result.ranking.reset_index(), ranking)]
    if len(names) > 1:
        caption = "The candidates against each pair of parameters."
        blocks.append(Plot(set_plots.plot_set(result), caption, "set"))
    return blocks


def _expectations(result: RobustResult) -> list[Block]:
    captions = {
        "moments": "The inputs' moments, over every eligible candidate and distribution.",
        "expectations": "Expectations, over every eligible candidate and distribution.",
    }
    blocks: list[Block] = []
    for name, caption in captions.items():
        if found := getattr(result.analyses, name):
            blocks += [Table(_solved(found.table), caption), *_unsolved(found)]
    return blocks


def _reliability(result: RobustResult) -> list[Block]:
    found = result.analyses.reliability
    if found is None:
        return []
    blocks = _reliability_tables(found)
    if len(found.ranking):
        plot = plots.plot_failure_by_parameter(result)
        bounds = "Each eligible candidate's bounds on the probability that any requirement fails."
        effect = (
            "An effect is the standard deviation of a bound's mean across the parameter's "
            "quartiles; one near chance says nothing. The last column is the upper bound within "
            "the most favourable quartile."
        )
        blocks += [
            Heading("Which parameters move the bounds"),
            Plot(plot, bounds, "failure"),
            Table(found.ranking.reset_index(), effect),
        ]
    if len(points := found.failing_inputs):
        caption = (
            f"Failing inputs that carry much of the {points['case'].iloc[0]}-case distributions, "
            "by the requirements that they fail. Thicker lines weigh more."
        )
        table = Table(_from_one(points), rest="result.analyses.reliability.failing_inputs")
        blocks += [
            Heading("Representative failing inputs"),
            Plot(plots.plot_failing_inputs(result), caption, "failing_inputs"),
            Details("The inputs' values", [table]),
        ]
    return blocks


def _reliability_tables(found: Reliability) -> list[Block]:
    return [Table(_solved(found.table), _RELIABILITY), *_unsolved(found.failure)]


def _optimisation(result: RobustResult) -> list[Block]:
    found = result.analyses.optimisation
    if found is None:
        return []
    designs = pd.DataFrame({"start": found.start, "optimised": found.design})
    caption = (
        "Kiefer-Wolfowitz descent on the largest failure probability of an eligible candidate."
    )
    return [
        Plot(plots.plot_optimisation(result), caption, "optimisation"),
        Table(designs.rename_axis("variable").reset_index()),
        Heading("Reliability of the optimised design"),
        *_reliability_tables(found.reliability),
    ]


def _data_size(result: RobustResult) -> list[Block]:
    found = result.analyses.data_size
    if found is None:
        return []
    caption = "The set from subsamples of the observed runs: their mean, and their range shaded."
    return [
        Plot(plots.plot_data_size(result), caption, "data_size"),
        Table(_solved(found.table)),
    ]


def _risk(result: RobustResult) -> list[Block]:
    caption = (
        "Removing the least eligible candidates amounts to a lower threshold, and so to a lower "
        "confidence. Candidates with equal statistics stay or go together."
    )
    levels = result.risk_levels((0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.2, 0.3, 0.5))
    return [Plot(plots.plot_risk(result), caption, "risk"), Table(levels.reset_index())]


def _candidates(result: RobustResult) -> list[Block]:
    table = result.table.sort_values("statistic", kind="stable")
    unused = ["threshold", "n_simulations", *([] if len(result.failed) else ["status", "reason"])]
    return [Table(numbered(table.drop(columns=unused)), "From the closest fit to the furthest.")]


def _solved(table: pd.DataFrame) -> pd.DataFrame:
    return (table if table["unsolved"].any() else table.drop(columns="unsolved")).reset_index()


def _unsolved(bounds: Bounds) -> list[Block]:
    failed = bounds.by_candidate[bounds.by_candidate["status"] != "ok"]
    table = Table(_from_one(failed[["candidate", "quantity", "reason"]]), rest="by_candidate")
    return [Details("What the bounds leave out", [table])] if len(failed) else []


def _from_one(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(candidate=table["candidate"] + 1)


def _settings(result: RobustResult) -> dict[str, Any]:
    settings = result.settings
    data_sets = {
        f"data set {number}": f"{each.n_observed:,} runs of {each.model_label}; "
        f"{len(each.feature_names):,} features from {each.extractor_label}"
        for number, each in enumerate(settings.data_sets, 1)
    }
    reliability = result.analyses.reliability
    return data_sets | {
        "inputs": result.inputs.to_json()["bounds"],
        "baseline": f"{settings.n_baseline:,} runs, {settings.baseline}, {settings.sampling}",
        "alpha": f"{settings.alpha:.4g}",
        "threshold": f"{settings.threshold:.4f}",
        "seed": settings.seed,
        **({"design": reliability.design} if reliability else {}),
    }
