"""Fitting one data set of a task, and the figures that are kept of it."""

import resource
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from infer_tasks import DataSet, Params, Rng, Task, holds
from profile_likelihood import exact_intervals

import featcal
from featcal.core.checks import FloatArray
from featcal.core.streams import stream

Record = dict[str, Any]
_QUIET = {"workers": 1, "progress": False}


def measure(name: str, task: Task, repeat: int, models_dir: Path, with_widths: bool) -> Record:
    """One data set's figures. After an error, those that were found before it are kept."""
    rng = stream(repeat, "observed", task.stream_key or name)
    data = task.data_set(repeat, rng)
    record: Record = {"repeat": repeat, "truth": data.truth}
    infer = partial(featcal.infer, space=task.space, seed=repeat, models_dir=models_dir, **_QUIET)
    source = _source(task, repeat, rng)
    with _noting_errors(record):
        start = time.process_time()
        result = infer(observed=data.observed, conditions=task.conditions, **source)
        record["seconds"] = time.process_time() - start
        record["peak_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        record |= _figures(result, task, data.truth)
        record["rejected"] = not result.test(data.truth, workers=1)["eligible"].iloc[0]
    if with_widths and "intervals" in record:
        with _noting_errors(record, "reference_error"):
            record["reference"] = _reference(task, data, infer).tolist()
    return record


@contextmanager
def _noting_errors(record: Record, key: str = "error") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        record[key] = {
            "is_own": isinstance(error, featcal.FeatcalError),
            "message": f"{type(error).__name__}: {error}",
            "traceback": traceback.format_exc(),
        }


def _source(task: Task, repeat: int, rng: Rng) -> dict[str, Any]:
    """The arguments of `infer` that say where its runs come from."""
    if not task.is_past:
        return {"simulator": task.simulator, "budget": task.budget, **task.options()}
    table = task.space.sample(task.budget, repeat, "uniform")
    runs = np.concatenate([task.simulator(params, 1, rng) for params in table.to_dict("records")])
    return {"simulator": None, "simulations": (table, runs)}


def _ends(intervals: pd.DataFrame, task: Task) -> FloatArray:
    """A missing end counts as the side of the box, so that it cannot flatter a width."""
    box = [(side.low, side.high) for side in task.space.dimensions.values()]
    ends = intervals.reindex(task.space.names)[["low", "high"]].to_numpy(dtype=float)
    return np.where(np.isnan(ends), box, ends)


def _figures(result: Any, task: Task, truth: Params) -> Record:
    intervals, ranges = result.intervals(), result.ranges()
    limits = pd.concat([intervals, ranges]).filter(["low_limit", "high_limit"])
    rounds = getattr(result, "rounds", None)
    figures = {
        "intervals": _ends(intervals, task).tolist(),
        "limits": intervals[["low_limit", "high_limit"]].to_numpy().tolist(),
        "covered": holds(intervals, truth).tolist(),
        "ranges_hold": bool(holds(ranges, truth).all()),
        "false_alarm": not result.fits,
        "fit_p_value": float(result.fit_p_value),
        "unresolved": not getattr(result, "resolved", True),
        "unsettled": bool(limits.eq("unsettled").any(axis=None)),
        "guarantee": result.guarantee,
        "rounds": 1 if rounds is None else len(rounds),
        "runs": int(result.settings.simulator_runs),
        "summary": result.summary(),
    }
    if task.functions:
        values = {label: function(truth) for label, function in task.functions.items()}
        figures["functions_covered"] = holds(result.intervals(task.functions), values).tolist()
    return figures


def _reference(task: Task, data: DataSet, infer: partial) -> FloatArray:
    """The exact intervals or, with no likelihood, those of a fit on the field's usual features."""
    if (features := task.features) is None:
        return exact_intervals(task, data.complete, data.truth)

    def simulator(params: Params, n: int, rng: Rng) -> FloatArray:
        return features(task.simulator(params, n, rng))

    result = infer(simulator, features(data.observed), budget=task.budget, extractor="none")
    return _ends(result.intervals(), task)
