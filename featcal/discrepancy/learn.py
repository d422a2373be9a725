"""The public function of discrepancy learning."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from featcal.calibration.job.probe import validate_simulator
from featcal.core import storage
from featcal.core.aliases import TableLike
from featcal.core.checks import FloatArray, check_count, check_memory, check_probability
from featcal.core.errors import InputError, SimulatorError, import_extra, unknown_name
from featcal.core.parameters import Params
from featcal.core.progress import progress_bar
from featcal.core.quantity import Quantity, QuantitySpec, as_quantity
from featcal.core.runs.schema import Schema, size_of
from featcal.core.streams import stream
from featcal.discrepancy import diagnostics
from featcal.discrepancy.geometry import lay_out
from featcal.discrepancy.layout import Layout, combine
from featcal.discrepancy.methods import Methods
from featcal.discrepancy.moments import Moments, as_moments
from featcal.discrepancy.observations import Names, Observations, listed, read_observations
from featcal.discrepancy.points import describe, read_design
from featcal.discrepancy.regression import SMOOTHERS
from featcal.discrepancy.result import DiscrepancyResult
from featcal.discrepancy.settings import (
    Settings,
    as_method,
    as_support,
    check_support,
    methods_to_run,
)
from featcal.execution import Failure
from featcal.execution.choice import ExecutorSpec
from featcal.execution.run import Run, RunOptions
from featcal.simulators.protocol import (
    InOrder,
    Simulator,
    SimulatorLike,
    as_simulator,
    releases_gil,
    simulate,
)

DEFAULT_SIMULATIONS = 1_000


def learn_discrepancy(
    simulator: SimulatorLike,
    observed: TableLike,
    design: TableLike | None = None,
    *,
    output: Names = None,
    variables: Names = None,
    fixed: Params | None = None,
    quantity: QuantitySpec = "mean",
    method: str = "additive",
    compare: str | Sequence[str] | None = None,
    moments: str | Mapping[str, Any] | Moments = "power",
    support: Sequence[float | None] | None = None,
    log_scale: Names = None,
    smoother: str = "spline",
    alpha: float = 0.05,
    n_simulations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: ExecutorSpec = "local",
    timeout: float | None = None,
    output_dir: storage.PathLike | None = None,
    progress: bool = True,
    report: bool = True,
) -> DiscrepancyResult:
    """An interval for the real system's mean, or any E f(Y), at each design point.

    The simulator may be wrong: its gap from the real outputs is regressed on the design variables.

    Args:
        simulator: `f(params, n, rng)` or `f(params, rng)`. `params` holds a design point and
            `fixed`.
        observed: A table or its file, with a row for each real observation: the design variables
            and the output. Or a list of `(design point, runs)` pairs.
        design: Where to predict: a table or its file, a list of dicts, or a mapping from each
            variable to its values (every combination). By default, the observed points.
        output: The output's column or columns. By default, the one that is no design variable, or
            else the last.
        variables: The design variables' columns. By default, those of `design`, or else all but the
            output.
        fixed: Further parameters of the simulator, the same at every point.
        quantity: "mean", "above:LEVEL" or "at_most:LEVEL" (probabilities), or a function f from
            runs `(n, ...)` to n numbers.
        method: "additive" (R1), "scaled" (R2), "additive_moments" (O1), "scaled_moments" (O2),
            "data" (D) or "simulation" (S).
        compare: Further methods to put in `result.by_method`, or "all".
        moments: For the moment methods: "power", "indicator", "both", or a `Moments`.
        support: The lowest and highest possible output (of f(Y), if `quantity` is a function); None
            for an unknown end.
        log_scale: The variables to regress on the logarithm of. By default, those whose observed
            values are spaced geometrically.
        smoother: "spline", or "paper" for the paper's intervals, which do not cover.
        alpha: One less each interval's confidence.
        n_simulations: Runs at each design point. By default 1,000, or ten times the most
            observations at a point if that is more.
        seed: Fixes every random number.
        workers: How many cores to use; by default all.
        executor: "local", "dask" or a Dask client, as in `calibrate`.
        timeout: Seconds for the runs at one design point.
        output_dir: A folder for the result and its report.
        progress: Whether to show progress bars.
        report: False leaves `report.html` and its plots out of `output_dir`.

    Returns:
        The intervals, as `lower` and `upper` in its `table`.

    Raises:
        MissingExtraError: For a moment method, without the "discrepancy" extra.

    Examples:
        >>> import numpy as np
        >>> import featcal
        >>> def model(params, n, rng):
        ...     return rng.normal(params["load"], 1, n)
        >>> rng = np.random.default_rng(1)  # the real system runs 2 higher
        >>> observed = [({"load": x}, rng.normal(x + 2, 1, 20)) for x in (1, 2, 3, 5, 6, 7)]
        >>> result = featcal.learn_discrepancy(model, observed, {"load": 4}, workers=1)
        >>> lower, upper = result.table.loc[0, ["lower", "upper"]]
        >>> print(5 < lower < 6 < upper < 7)
        True

    References:
        Lam, Zhang and Plumlee (2017), "Improving Prediction from Stochastic Simulation via Model
        Discrepancy Learning", Proceedings of the 2017 Winter Simulation Conference, 1808-1819.
    """
    if str(smoother) not in SMOOTHERS:
        raise unknown_name("smoother", smoother, SMOOTHERS)
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must map parameter names to values, not {fixed!r}.")
    fixed = dict(fixed or {})
    options = RunOptions(
        seed=seed, workers=workers, executor=executor, timeout=timeout, output_dir=output_dir,
        report=report, progress=progress,
    )  # fmt: skip
    settings = Settings(
        quantity=as_quantity(quantity),
        method=as_method(method),
        methods=methods_to_run(as_method(method), compare),
        moments=as_moments(moments),
        support=as_support(support),
        log_scale=None if log_scale is None else listed(log_scale),
        smoother=smoother,
        alpha=check_probability(alpha),
    )
    if settings.bounding:
        import_extra("cvxpy", "discrepancy")

    targets = None if design is None else read_design(design)
    designed = list(targets[0]) if targets else None
    observations = read_observations(observed, output, variables, designed)
    layout = combine(observations, targets)
    layout.check(fixed, settings.log_scale or [])
    settings = replace(settings, quantity=replace(settings.quantity, schema=observations.schema))
    real = [settings.quantity.numbers(runs, "the observed runs") for runs in observations.runs]
    check_support(np.concatenate(real), settings.support, "The observed outputs")
    n_simulations = _simulation_count(n_simulations, observations, len(layout.points))

    simulator, points = as_simulator(simulator), [fixed | point for point in layout.points]
    with Run(options, DiscrepancyResult.kind, releases_gil(simulator)) as run:
        simulated, failures = _simulate(
            simulator, points, settings.quantity, observations.schema, n_simulations, run
        )
        check_support(np.concatenate(simulated), settings.support, "The simulated outputs")
        facts = {
            "n_simulations": n_simulations,
            "seed": run.seed,
            "fixed": {name: str(value) for name, value in fixed.items()},
        }
        return run.finish(_answer(layout, real, simulated, failures, settings, facts, progress))


def _simulation_count(given: Any, observations: Observations, points: int) -> int:
    enough = max(DEFAULT_SIMULATIONS, 10 * max(map(len, observations.runs)))
    count = check_count(enough if given is None else given, "n_simulations", minimum=2)
    needed = 8 * count * (4 * points + size_of(observations.schema.shape))
    check_memory(needed, f"{count:,} runs at {points:,} design points")
    return count


def _simulate(
    simulator: Simulator,
    points: Sequence[Params],
    quantity: Quantity,
    schema: Schema,
    n: int,
    run: Run,
) -> tuple[list[FloatArray], dict[int, str]]:
    """Each point's outputs, from a stream of its own; and why the points with none failed."""
    ordered, seed = InOrder(simulator, schema), run.seed

    def numbers_at(params: Params) -> FloatArray:
        runs = simulate(ordered, params, n, stream(seed, "design point", params), schema.shape)
        return quantity.numbers(runs, "the simulated runs")

    found = run.collect(numbers_at, points, "Simulating")
    # Trial runs come last: a simulator may keep each point's runs, and give them for any n.
    validate_simulator(simulator, points, run, n, schema, quantity.function)
    if run.has_fallen_back:
        found = run.collect(numbers_at, points, "Simulating again")
    outputs = [np.empty(0) if isinstance(each, Failure) else each for each in found]
    failures = {row: each.reason for row, each in enumerate(found) if isinstance(each, Failure)}
    if len(failures) == len(points):
        first = f"At {describe(points[0])}: {failures[0]}"
        raise SimulatorError(f"The simulator failed at every design point. {first}")
    return outputs, failures


def _answer(
    layout: Layout,
    real: list[FloatArray],
    simulated: list[FloatArray],
    failures: dict[int, str],
    settings: Settings,
    facts: dict[str, Any],
    progress: bool,
) -> DiscrepancyResult:
    """`real` holds the outputs of the observed points, which come first in the layout."""
    observed_points = len(real)
    anchors = np.setdiff1d(np.arange(observed_points), list(failures))
    geometry = lay_out(layout.points, layout.variables, anchors, settings.log_scale)
    real = real + [np.empty(0)] * (len(layout.points) - observed_points)
    methods = Methods(real, simulated, failures, geometry, settings)
    solves = settings.bounding * len(layout.points)
    with progress_bar("Bounding", solves, progress and solves > 0) as advance:
        answers = {name: methods.run(name, advance) for name in settings.methods}

    answer, (observed_means, simulated_means) = answers[settings.method], methods.means()
    table = layout.table(
        answer,
        simulated_mean=simulated_means,
        discrepancy=answer.estimate - simulated_means,
        observed_mean=observed_means,
        n_observed=list(map(len, real)),
        extrapolated=geometry.extrapolated,
    )
    facts = facts | {"smoother": settings.smoother, "log_scale": geometry.log_scale}
    return DiscrepancyResult(
        table=table.iloc[layout.requested].reset_index(drop=True),
        observed=table.iloc[:observed_points].copy(),
        by_method=layout.by_method(answers),
        variables=layout.variables,
        quantity=settings.quantity.label(layout.output),
        method=settings.method,
        alpha=settings.alpha,
        scale=methods.scale(),
        settings=facts | _moment_settings(methods, settings),
        warnings=[
            *diagnostics.about_data(layout.points, real, failures, geometry, layout.requested),
            *diagnostics.about_fit(layout.points, methods.misfit(settings.method)),
            *diagnostics.about_outputs(list(map(settings.quantity.score, real)), methods.binary),
            *diagnostics.about_settings(methods, settings),
        ],
    )


def _moment_settings(methods: Methods, settings: Settings) -> dict[str, Any]:
    if not methods.bounded:
        return {}
    moments = dataclasses.asdict(settings.moments) | {"thresholds": list(methods.basis.thresholds)}
    return {"moments": moments, "support": list(methods.support)}
