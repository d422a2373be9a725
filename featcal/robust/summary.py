"""A robust result in plain words."""

from typing import TYPE_CHECKING

from featcal.calibration.ranges import describe_range, format_value
from featcal.robust.ranking import varied
from featcal.robust.reliability import OVERALL, Reliability

if TYPE_CHECKING:
    from featcal.robust.result import RobustResult


def describe(result: "RobustResult") -> str:
    total, failed = len(result.table), result.failed
    if len(failed) == total:
        return f"No verdict: every candidate failed. The first: {failed['reason'].iloc[0]}"
    lines = _found_lines(result) if len(result.eligible) else _empty_lines(result)
    if len(failed):
        lines.insert(
            1,
            f"The set is incomplete: {len(failed):,} of {total:,} candidates failed, and no "
            f"verdict or bound covers them. The first: {failed['reason'].iloc[0]}",
        )
    if result.analyses.reliability:
        lines.append(f"The design fails with probability {_failure(result.analyses.reliability)}.")
    if found := result.analyses.optimisation:
        lines.append(
            f"Optimising the design took its {found.objective.replace('_', '-')} failure "
            f"probability from {found.start_value:.3g} to {found.value:.3g}. "
            f"It then fails with probability {_failure(found.reliability)}."
        )
    return "\n".join(lines)


def _level(result: "RobustResult") -> str:
    digits = 6 if result.settings.shrunk_from is None else 3
    return f"{100 * (1 - result.settings.alpha):.{digits}g}% confidence"


def _found_lines(result: "RobustResult") -> list[str]:
    count, ranking = len(result.eligible), result.ranking
    lines = [
        f"{count:,} of {len(result.table):,} candidates {'is' if count == 1 else 'are'} eligible "
        f"at {_level(result)}, whatever the inputs' distribution."
    ]
    lines += [describe_range(str(name), row) for name, row in result.ranges().iterrows()]
    if len(ranking) > 1 and len(result.rejected):
        lines.append(f"From most to least narrowed by the data: {', '.join(ranking.index)}.")
    return [*lines, "Ranges and bounds come from tested points: untested values may fit too."]


def _empty_lines(result: "RobustResult") -> list[str]:
    lines = [
        f"Empty set: at {_level(result)}, no candidate fits the data under any distribution of the "
        f"inputs ({len(result.rejected):,} rejected).",
        "The model or its input box may be wrong, the truth not listed, or the baseline too small.",
    ]
    names = varied(result.table, result.parameters)
    for row, fault in result.nearest(3)["at_fault"].items():
        values = ", ".join(f"{name}={format_value(result.table.at[row, name])}" for name in names)
        lines.append(f"Nearest: {values or 'the only candidate'}. At fault: {fault}.")
    return lines


def _failure(reliability: Reliability) -> str:
    overall = reliability.failure.table.loc[OVERALL]
    return f"{overall['lower']:.3g} to {overall['upper']:.3g}"
