"""`featcal robust`: calibrate when an input's distribution is unknown, then ask about the set."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from featcal.cli.candidates import by_name, load_candidates
from featcal.cli.components import (
    Config,
    call,
    check_some_ran,
    demonstration_rng,
    file_options,
    finish,
    load_extractor,
    load_simulator,
)
from featcal.cli.terminal import print_table, say
from featcal.core.checks import check_count
from featcal.core.errors import InputError
from featcal.core.runs.gathering import describe_runs, gather
from featcal.core.storage import write_csv
from featcal.core.user_code import load_target
from featcal.observed import Observed, load_observed
from featcal.robust import DataSet, RobustResult, calibrate_robust
from featcal.robust.bounds import checked_orders
from featcal.robust.data_size import checked_sizes
from featcal.robust.design import Schedule, design_variables
from featcal.robust.model import InputFunction
from featcal.robust.risk import check_share
from featcal.space.space import Space

Question = Callable[..., Any]

_OSCILLATOR = {"_target_": "featcal.simulators.Oscillator"}
_DEMONSTRATION_RUNS = 100
_SHORTEST_SERIES = 17  # for the default Fourier bands
_ROWS_SHOWN = 10
_TITLES = {
    "ranking": "Parameters by how far the data narrows them",
    "risk": "Shrinking the set",
    "data_size": "Effect of the data size",
    "moments": "Moments of the inputs",
    "expectations": "Expectations",
    "reliability": "Failure probability and severity",
    "failure_ranking": "Parameters by their effect on the failure bounds",
    "failing_inputs": "Representative failing inputs",
    "design": "Optimised design",
    "optimised_reliability": "Failure probability and severity of the optimised design",
}


def robust(config: Config, output_dir: Path) -> None:
    model = load_simulator(config["simulator"])
    asked = _with_oscillator(config, model) if config["simulator"] == _OSCILLATOR else config
    if not asked["inputs"]:
        raise InputError("Give the range of each random input, as in inputs.load=[0,2].")
    candidates = load_candidates(asked, model)
    if isinstance(candidates, Space):
        raise InputError("featcal robust tests given candidates: candidates=search does not apply.")
    observed, truth = _observed(asked, model)
    # Made first, so that a mistake in one does not wait for the calibration.
    questions, share = _questions(asked, len(observed.runs)), check_share(asked["shrink"])
    result = call(
        calibrate_robust,
        asked,
        output_dir,
        model,
        observed,
        candidates,
        extractor=_extractor(asked["extractor"], observed),
        joined=_joined(asked["joined"]),
        truth=truth,
    ).shrink(share)
    options = {key: asked[key] for key in ("workers", "executor", "timeout", "progress")}
    if questions and result.eligible.empty:
        say("No candidate is eligible, so the further questions were not asked.")
    for ask in questions if len(result.eligible) else ():
        ask(result, **options)
    _publish_tables(result, output_dir)
    say("\nThe closest candidates")
    finish(result, config, output_dir, _closest(result))
    check_some_ran(result)


def _with_oscillator(config: Config, model: Any) -> Config:
    """The oscillator brings its own boxes, requirements and design."""
    choice, fixed = config["candidates"], config["fixed"] or {}
    own = {"inputs": model.inputs, "design": model.design}
    if choice.get("path") is None and choice.get("values") is None:
        own["space"] = {name: bounds for name, bounds in model.space.items() if name not in fixed}
    merged = {key: {**values, **by_name(config, key)} for key, values in own.items()}
    return config | merged | {"requirements": config["requirements"] or model}


def _observed(config: Config, model: Any) -> tuple[Observed, Config | None]:
    """The data, and the parameters behind it if they are known."""
    section, truth = config["observed"], by_name(config, "truth")
    options = dict(section) if isinstance(section, dict) else {"path": section}
    if options != {"path": None} or config["simulator"] != _OSCILLATOR:
        return _read(options, "observed.path=FILE"), truth or None
    say(f"No observed.path: as a demonstration, {_DEMONSTRATION_RUNS} runs of the oscillator.")
    truth = {**model.defaults, **by_name(config, "fixed"), **truth}
    rng = demonstration_rng(config)
    return Observed(model(truth, _DEMONSTRATION_RUNS, rng)), truth


def _read(section: Config, how: str) -> Observed:
    path, options = file_options(section)
    if path is None:
        raise InputError(f"Give the observed runs with {how}.")
    observed = load_observed(path, **options)
    for note in observed.notes:
        say(note)
    say(f"Observed: {len(observed.runs):,} runs of {describe_runs(observed.runs)}.")
    return observed


def _extractor(spec: Any, observed: Observed) -> Any:
    if not isinstance(spec, dict):
        return load_target(spec) if ".py:" in str(spec) else spec
    chosen = {key: value for key, value in spec.items() if value is not None}
    schema = gather(observed.runs).schema
    is_series = schema.varies or schema.shape[-1:] >= (_SHORTEST_SERIES,)
    if chosen == {"name": "fourier"} and not is_series:
        say("The runs are too short for Fourier peaks, so their values are the features.")
        return None
    return load_extractor(spec)


def _joined(entries: Any) -> list[DataSet]:
    example = "joined=[{simulator:model.py:function,path:FILE}]"
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"joined must be a list of data sets, as in {example}.")
    data_sets = []
    for entry in map(dict, entries):
        if (model := entry.pop("simulator", None)) is None:
            raise InputError(f"Each joined data set needs its simulator, as in {example}.")
        extractor = entry.pop("extractor", {"name": "fourier"})
        own = {key: entry.pop(key, None) for key in ("design", "name")}
        observed = _read(entry, example)
        model = load_simulator(model if isinstance(model, dict) else {"_target_": model})
        data_sets.append(DataSet(model, observed, extractor=_extractor(extractor, observed), **own))
    return data_sets


def _questions(config: Config, n_observed: int) -> list[Question]:
    questions: list[Question] = []
    design, search = by_name(config, "design") or None, config["optimise"]
    if (sizes := config["data_sizes"]) is not None:
        sizes = checked_sizes(None if sizes == "auto" else sizes, n_observed)
        repeats = check_count(config["data_size_repeats"], "data_size_repeats")
        questions.append(partial(RobustResult.vary_data_size, sizes=sizes, repeats=repeats))
    if config["moments"]:
        orders = checked_orders(config["moments"])
        questions.append(partial(RobustResult.bound_moments, orders=orders))
    if config["expectation"] is not None:
        function = _function(config["expectation"], "function", None)
        questions.append(partial(RobustResult.bound_expectation, function=function))
    if config["requirements"] is None:
        if design or search["objective"]:
            raise InputError("A design needs its requirements: requirements=file.py:function.")
        return questions
    asked = {"requirements": _function(config["requirements"], "requirements", design)}
    questions.append(partial(RobustResult.assess_reliability, **asked, design=design))
    if search["objective"] is not None:
        Schedule(**{key: value for key, value in search.items() if key != "bounds"})
        design_variables(start := design or {}, search["bounds"])
        questions.append(partial(RobustResult.optimise_design, **asked, design=start, **search))
    return questions


def _function(target: Any, role: str, design: Config | None) -> Any:
    function = target if callable(target) else load_target(target)
    InputFunction(function, role, vectorized=True, design=design, method=role)
    return function


def _tables(result: RobustResult) -> dict[str, pd.DataFrame]:
    found = result.analyses
    tables = {"ranking": result.ranking, "risk": result.risk_levels()}
    for name in ("data_size", "moments", "expectations", "reliability"):
        if answer := getattr(found, name):
            tables[name] = answer.table
    if found.reliability:
        points = found.reliability.failing_inputs
        tables["failure_ranking"] = found.reliability.ranking
        tables["failing_inputs"] = points.iloc[:, 1:].set_axis(points["candidate"] + 1)
    if search := found.optimisation:
        designs = pd.DataFrame({"start": search.start, "optimised": search.design})
        tables["design"] = designs.rename_axis("variable")
        tables["optimised_reliability"] = search.reliability.table
    return {name: table.reset_index() for name, table in tables.items() if len(table)}


def _publish_tables(result: RobustResult, output_dir: Path) -> None:
    tables = _tables(result) if len(result.eligible) else {}
    for name, title in _TITLES.items():
        path = output_dir / f"robust_{name}.csv"
        if name not in tables:
            path.unlink(missing_ok=True)  # an earlier run's answer would pass for this one's
            continue
        write_csv(path, tables[name])
        if name != "risk":
            print_table(tables[name].head(5) if name == "failing_inputs" else tables[name], title)


def _closest(result: RobustResult) -> pd.DataFrame:
    """Numbered from 1, as in the report."""
    table = result.table.sort_values("statistic", kind="stable").head(_ROWS_SHOWN)
    table = table.drop(columns=["status", "n_simulations"])
    table.insert(0, "#", table.index + 1, allow_duplicates=True)
    return table
