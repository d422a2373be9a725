"""The stored repeats as Markdown tables. Rates are means; sizes and times are medians."""

import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_SHARED = runpy.run_path(str(Path(__file__).parents[1] / "studies" / "presentation.py"))
print_rows, rate, median = (
    _SHARED[name] for name in ("print_rows", "rate_with_error", "median_with_error")
)

Records = list[dict[str, Any]]
Rows = Iterator[dict[str, Any]]


def print_tables(records: Records) -> None:
    _check_same_data(records)
    groups: dict[tuple[str, str], Records] = {}
    for record in records:
        groups.setdefault((record["task"], record["tool"]), []).append(record)
    for table in (_regions, _alarms, _costs):
        print_rows(
            {"task": task, "tool": tool, "repeats": len(group), **row}
            for (task, tool), group in groups.items()
            for row in table(group)
        )


def _check_same_data(records: Records) -> None:
    """Each environment simulates the observed runs for itself."""
    seen: dict[tuple[str, int], float] = {}
    for record in records:
        key, mean = (record["task"], record["repeat"]), record["observed_mean"]
        if abs(seen.setdefault(key, mean) - mean) > 1e-6:
            raise SystemExit(f"The tools saw different data in {key}. Use a new --output.")


def _regions(group: Records) -> Rows:
    if "truth" not in group[0]:
        return

    def held(name: str) -> str:
        return rate([record[name] for record in group]) if name in group[0] else "none"

    def percent(name: str) -> Any:
        return 100 * np.array([record[name] for record in group if name in record])

    widths = percent("widths")
    yield {
        "truth in region": held("in_region"),
        "truth in all ranges": held("in_ranges"),
        "% of box": median(percent("share")),
        "ranges, % of side": ", ".join(f"{np.median(side):.0f}" for side in widths.T) or "none",
        "error, % of side": median(percent("error"), 1),
    }


def _alarms(group: Records) -> Rows:
    for name in group[0]["alarms"]:
        yield {"check": name, "alarms": rate([record["alarms"][name] for record in group])}


def _costs(group: Records) -> Rows:
    def typical(part: str, name: str) -> float:
        return float(np.median([record[part][name] for record in group]))

    yield {
        "runs": f"{typical('preparation', 'runs') + typical('cost', 'runs'):,.0f}",
        "CPU s, once": f"{typical('preparation', 'cpu'):.0f}",
        "CPU s, each fit": median([record["cost"]["cpu"] for record in group], 1),
        "in the simulator": f"{typical('cost', 'simulator'):.1f}",
        "wall s": f"{typical('cost', 'wall'):.1f}",
        "notes": ", ".join(f"{name} {typical('notes', name):.0f}" for name in group[0]["notes"]),
    }
