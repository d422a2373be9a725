"""The tables of the task list, from the stored figures of each data set."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from infer_tasks import Task
from presentation import Row, median_with_error, print_rows, rate_with_error
from task_fits import Record

Records = Sequence[Record]
Stored = Mapping[str, Records]


def print_widths(title: str, tasks: Mapping[str, Task], stored: Stored) -> None:
    print(f"\n## {title}")
    for row in (_width_row, _verdict_row, _cost_row):
        print_rows({"task": name, **row(tasks[name], stored[name])} for name in stored)
    pooled = [record for records in stored.values() for record in records]
    if covered := [np.mean(each) for each in _column(pooled, "covered")]:
        # A data set's parameters are missed together, so the data set is the unit.
        error = np.std(covered) / np.sqrt(len(covered))
        print(
            f"\nPooled over {len(covered)} data sets: intervals cover {np.mean(covered):.3f} ± "
            f"{error:.3f}; false alarms {rate_with_error(_column(pooled, 'false_alarm'))}."
        )
    _print_errors(stored)


def print_level(stored: Stored) -> None:
    print("\n## The level at 0.05, after closing in from one observed run")
    pooled = [record for records in stored.values() for record in records]
    print_rows(_level_row(name, records) for name, records in {**stored, "all": pooled}.items())
    _print_errors(stored)


def width_ratios(records: Records) -> np.ndarray:
    """(data sets, parameters): each interval's length over its reference's."""
    known = [record for record in records if "reference" in record]
    return np.array(
        [np.ptp(r["intervals"], axis=1) / np.ptp(r["reference"], axis=1) for r in known]
    )


def _column(records: Records, key: str) -> list[Any]:
    return [record[key] for record in records if key in record]


def _count(records: Records, key: str) -> str:
    outcomes = _column(records, key)
    return f"{sum(outcomes)} of {len(outcomes)}" if outcomes else ""


def _listing(names: Any, values: Any) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in zip(names, values, strict=True))


def _width_row(task: Task, records: Records) -> Row:
    ratios, width, each, met = width_ratios(records), "", "", ""
    if len(ratios):
        widths = ratios.prod(axis=1) ** (1 / ratios.shape[1])
        width, each = median_with_error(widths), _listing(task.space.names, np.median(ratios, 0))
    if task.target and records:
        # Widths from only those data sets that raised no error do not meet a target.
        is_met = len(ratios) == len(records) and np.median(widths) <= task.target
        met = "yes" if is_met else "**no**"
    return {
        "data sets": len(ratios),
        "width": width,
        "target": task.target or "",
        "met": met,
        "by parameter": each,
    }


def _reference_covers(records: Records) -> Iterator[np.ndarray]:
    for record in records:
        if "reference" in record:
            (low, high), truth = np.transpose(record["reference"]), list(record["truth"].values())
            yield (low <= truth) & (truth <= high)


def _errors(records: Records) -> Row:
    own = [error["is_own"] for error in _column(records, "error")]
    return {"own errors": sum(own), "other errors": len(own) - sum(own)}


def _verdict_row(task: Task, records: Records) -> Row:
    covered, reference = _column(records, "covered"), list(_reference_covers(records))
    each = [_listing(task.space.names, np.mean(covered, axis=0))] if covered else []
    if derived := _column(records, "functions_covered"):
        each.append(_listing(task.functions, np.mean(derived, axis=0)))
    return {
        "intervals cover": f"{np.mean(covered):.3f}" if covered else "",
        # Among few data sets even exact intervals may cover far less than 0.95.
        "the reference's cover": f"{np.mean(reference):.3f}" if reference else "",
        "ranges hold the truth": _count(records, "ranges_hold"),
        "false alarms": _count(records, "false_alarm"),
        "unresolved": _count(records, "unresolved"),
        "an end unsettled": _count(records, "unsettled"),
        "truth rejected": _count(records, "rejected"),
        **_errors(records),
        "cover by parameter": "; ".join(each),
    }


def _median_and_most(records: Records, key: str, form: str) -> str:
    values = _column(records, key)
    return f"{np.median(values):{form}} ({max(values):{form}})" if values else ""


def _cost_row(task: Task, records: Records) -> Row:
    guarantees, peaks = Counter(_column(records, "guarantee")), _column(records, "peak_gb")
    return {
        "budget": f"{task.budget:,}",
        "guarantee": ", ".join(f"{name} {count}" for name, count in guarantees.most_common()),
        "rounds: median (most)": _median_and_most(records, "rounds", "g"),
        "runs": _median_and_most(records, "runs", ",.0f"),
        "CPU seconds": _median_and_most(records, "seconds", ".1f"),
        "process's peak GB": f"{max(peaks):.1f}" if peaks else "",
    }


def _level_row(name: str, records: Records) -> Row:
    tested = [record for record in records if "rejected" in record]
    closed = [record for record in tested if record["rounds"] > 1]
    return {
        "task": name,
        "data sets counted": len(closed),
        "level": rate_with_error(_column(closed, "rejected")) if closed else "",
        "left out, with one round": len(tested) - len(closed),
        "false alarms": _count(closed, "false_alarm"),
        "unresolved": _count(closed, "unresolved"),
        **_errors(records),
        "CPU seconds: median (most)": _median_and_most(records, "seconds", ".1f"),
    }


def _print_errors(stored: Stored) -> None:
    for name, records in stored.items():
        for key, place in (("error", "fit"), ("reference_error", "reference")):
            messages = Counter(error["message"].splitlines()[0] for error in _column(records, key))
            for message, count in messages.most_common(3):
                print(f"\n{name}, in the {place} of {count} data set(s): {message}")
