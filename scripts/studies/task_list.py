"""`infer` on the whole list of tasks: width, coverage, false alarms and cost. Judge defaults by it.

A width is the geometric mean, over the parameters, of an interval's length over the exact 95%
profile interval's; its median over data sets is printed. Each data set's figures are stored in
--output as they come, and the same command resumes: after a change to featcal, use a new folder.
Processes may share a folder if their tasks differ. A task's data sets share their stored networks,
so the most CPU seconds, and not the median, are the cost of a first fit.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from infer_tasks import Task
from level_tasks import LEVEL
from precise_tasks import LEFT_OUT, PRECISE
from regular_tasks import FEW_RUNS, REGULAR
from structured_tasks import STRUCTURED
from task_fits import Record, measure
from task_tables import print_level, print_widths

import featcal

TABLES = {"precise": PRECISE, "structured": STRUCTURED, "regular": REGULAR, "few_runs": FEW_RUNS}
GROUPS = {**TABLES, "level": LEVEL}
TASKS = {name: task for group in GROUPS.values() for name, task in group.items()}
# Each mode's tasks, and data sets of each.
MODES = {
    "full": (list(TABLES), 20),
    "brief": (["precise", "few_runs", "brock_hommes", "moving_average"], 3),
    "level": (["level"], 400),
    "quick": (["wide_normal_3000"], 1),
}
_BRIEF_SECONDS, _QUICK_BUDGET = 600, 1000


def read(path: Path) -> dict[int, Record]:
    """By repeat. A later line replaces an earlier one."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:  # its process was killed while writing
            continue
        records[record["repeat"]] = record
    return records


def append(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    is_cut_short = path.exists() and not path.read_bytes().endswith(b"\n")
    with path.open("a") as file:
        file.write("\n" * is_cut_short + json.dumps(record) + "\n")


def has_error(record: Record) -> bool:
    return "error" in record or "reference_error" in record


def run(tasks: Mapping[str, Task], repeats: int, options: argparse.Namespace) -> None:
    """Repeat by repeat across the tasks, so that a study cut short has every row."""
    paths = {name: options.output / f"{name}.jsonl" for name in tasks}
    stored, start = {name: read(path) for name, path in paths.items()}, time.monotonic()
    for repeat in range(repeats):
        for name, task in tasks.items():
            earlier = stored[name].get(repeat)
            if earlier and not (options.retry and has_error(earlier)):
                continue
            if options.mode == "brief" and repeat and time.monotonic() - start > _BRIEF_SECONDS:
                print("Stopped after ten minutes; the same command goes on from here.")
                return
            models_dir = options.output / "models" / name
            record = measure(name, task, repeat, models_dir, with_widths=name not in LEVEL)
            append(paths[name], record)
            note = record["error"]["message"] if "error" in record else f"{record['seconds']:.1f} s"
            print(f"{name}, data set {repeat}: {note}", file=sys.stderr, flush=True)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*GROUPS, *TASKS, *LEFT_OUT]
    parser.add_argument("--tasks", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--repeats", type=int, help="data sets of each task; by default 20")
    parser.add_argument("--output", type=Path, default=Path("outputs") / "task_list")
    parser.add_argument("--stored", action="store_true", help="print what is stored; run nothing")
    parser.add_argument("--retry", action="store_true", help="fit again where there was an error")
    modes = parser.add_mutually_exclusive_group()
    for mode, text in {
        "brief": "three data sets of each cheap task, for about ten minutes at most",
        "level": "the test's level after closing in from one run; 400 data sets of each task",
        "quick": "a size for testing the script; it stores nothing",
    }.items():
        modes.add_argument(f"--{mode}", action="store_const", const=mode, dest="mode", help=text)
    parser.set_defaults(mode="full")
    options = parser.parse_args()
    if options.repeats is not None and options.repeats < 1:
        parser.error("--repeats must be at least 1")
    return options


def study(options: argparse.Namespace) -> None:
    usual_tasks, usual_repeats = MODES[options.mode]
    chosen, repeats = options.tasks or usual_tasks, options.repeats or usual_repeats
    names = [name for each in chosen for name in GROUPS.get(each, [each])]
    tasks = {name: TASKS[name] for name in names if name not in LEFT_OUT}
    for name, reason in LEFT_OUT.items():
        if name in chosen or "precise" in chosen:
            print(f"{name} is left out: {reason}.")
    if options.mode == "quick":
        tasks = {name: replace(task, budget=_QUICK_BUDGET) for name, task in tasks.items()}
    if not options.stored:
        with warnings.catch_warnings():  # failed runs and false alarms are expected, and counted
            warnings.simplefilter("ignore", featcal.FeatcalWarning)
            run(tasks, repeats, options)
    elif options.repeats is None and options.mode != "brief":
        repeats = sys.maxsize
    stored = {
        name: [r for r in read(options.output / f"{name}.jsonl").values() if r["repeat"] < repeats]
        for name in tasks
    }
    for title, group in GROUPS.items():
        if rows := {name: stored[name] for name in group if name in stored}:
            if group is LEVEL:
                print_level(rows)
            else:
                print_widths(title, tasks, rows)
    if options.mode == "quick" and any(has_error(r) for each in stored.values() for r in each):
        sys.exit("The quick study met an error.")


def main() -> None:
    options = parse()
    with tempfile.TemporaryDirectory() as scratch:
        if options.mode == "quick":  # it must neither resume, nor leave figures to resume from
            options.output = Path(scratch)
        study(options)


if __name__ == "__main__":
    main()
