"""featcal against sbi, pyABC and black-it: the same observed runs, summaries and budget.

Runs the tools that are installed, and stores each repeat as it ends. Run it again, in this or
another environment, to add what is missing. The tables hold everything that is stored.
"""

import argparse
import importlib
import json
import os
import time
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from regions import Answer, Fit, share_of_box
from tables import print_tables
from tasks import TASKS, Model, data_of
from threadpoolctl import threadpool_limits

import featcal
from featcal.core.checks import FloatArray
from featcal.core.cores import limit_cores
from featcal.core.streams import stream

TOOLS = ("featcal", "sbi", "pyabc", "black_it")


def measure_missing(tool: str, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    prepared: dict[str, tuple[Fit, dict[str, float]]] = {}
    for task in options.tasks:
        model = TASKS[task].model
        for repeat in range(options.repeats):
            if record_path(options, task, tool, repeat).exists():
                continue
            observed, truth = data_of(task, repeat)  # before any clock, as it loads the kernels
            if model.name not in prepared:
                prepared[model.name] = prepare(tool, model, options)
            fit, preparation = prepared[model.name]
            start = spent(model)
            answer = fit(observed, repeat)
            yield {
                "task": task,
                "tool": tool,
                "version": featcal.__version__ if tool == "featcal" else version(tool),
                "repeat": repeat,
                "observed_mean": observed.mean(),
                "preparation": preparation,
                "cost": spent(model, start),
                "notes": answer.notes,
                "alarms": {name: bool(check()) for name, check in answer.alarms.items()},
                **({} if truth is None else judge(answer, truth, options.volume_points, repeat)),
            }


def prepare(tool: str, model: Model, options: argparse.Namespace) -> tuple[Fit, dict[str, float]]:
    """Once for each model, with what it cost the first time. For sbi it is all the training."""
    folder = folder_of(options, model) / f"{tool}-{model.name}"
    folder.mkdir(parents=True, exist_ok=True)
    start, cost = spent(model), folder / "cost.json"
    adapter = importlib.import_module(f"with_{tool}")
    fit = adapter.prepare(model, options.budget or model.budget, folder)
    if not cost.exists():
        cost.write_text(json.dumps(spent(model, start)))
    return fit, json.loads(cost.read_text())


def judge(answer: Answer, truth: FloatArray, volume_points: int, seed: int) -> dict[str, Any]:
    found: dict[str, Any] = {"truth": truth.tolist()}
    if answer.estimate is not None:
        found["error"] = float(np.linalg.norm(answer.estimate - truth))
    if answer.points is None or answer.inside is None:
        return found
    found |= {"in_region": bool(answer.inside(truth[None])[0]), "in_ranges": False}
    if len(answer.points):
        low, high = answer.points.min(axis=0), answer.points.max(axis=0)
        rng = stream(seed, "volume")
        found["in_ranges"] = bool(((low <= truth) & (truth <= high)).all())
        found["widths"] = (high - low).tolist()
        found["share"] = share_of_box(answer.inside, answer.points, volume_points, rng)
    return found


def spent(model: Model, since: dict[str, float] | None = None) -> dict[str, float]:
    times = os.times()
    now = {
        "cpu": time.process_time() + times.children_user + times.children_system,
        "wall": time.perf_counter(),
        "simulator": model.seconds,
        "runs": model.runs,
    }
    return now if since is None else {name: now[name] - since[name] for name in now}


def folder_of(options: argparse.Namespace, model: Model) -> Path:
    return options.output.resolve() / f"budget-{options.budget or model.budget}"


def record_path(options: argparse.Namespace, task: str, tool: str, repeat: int) -> Path:
    return folder_of(options, TASKS[task].model) / f"{task}-{tool}-{repeat}.json"


def stored_records(options: argparse.Namespace) -> list[dict[str, Any]]:
    return [
        json.loads(path.read_text())
        for task in TASKS
        for tool in TOOLS
        for path in sorted(folder_of(options, TASKS[task].model).glob(f"{task}-{tool}-*.json"))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    installed = [tool for tool in TOOLS if find_spec(tool)]
    parser.add_argument("--tools", nargs="*", choices=installed, default=installed)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument(
        "--budget", type=int, help="simulator runs for one fit; by default the task's"
    )
    parser.add_argument("--quick", action="store_true", help="a size for testing the script")
    parser.add_argument("--output", type=Path, default=Path("outputs") / "peers")
    parser.set_defaults(volume_points=150)
    options = parser.parse_args()
    if options.quick:
        options.repeats, options.budget, options.volume_points = 1, 3000, 20
    for tool in options.tools:
        importlib.import_module(f"with_{tool}")  # first, so that its thread pools are limited too
        with limit_cores(1), threadpool_limits(1):
            for record in measure_missing(tool, options):
                path = record_path(options, record["task"], tool, record["repeat"])
                draft = path.with_suffix(".part")
                draft.write_text(json.dumps(record))
                draft.replace(path)
    print_tables(stored_records(options))


if __name__ == "__main__":
    main()
