"""`infer`: its arguments, and its steps."""

from __future__ import annotations

from typing import Any

from featcal.aggregators.likelihood_ratio import LikelihoodRatio
from featcal.calibration.data.past import SimulationsLike, read_past
from featcal.calibration.job.candidates import check_names
from featcal.calibration.job.forecast import print_forecast
from featcal.calibration.job.options import Options, RealismSpec
from featcal.calibration.job.trial import threads_suffice
from featcal.calibration.learning.given_network import network_spec
from featcal.calibration.learning.inputs import Wishes
from featcal.calibration.learning.sources import example_candidates
from featcal.calibration.observations import ObservedLike
from featcal.core.aliases import TableLike
from featcal.core.checks import check_count, check_probability
from featcal.core.cores import limit_cores
from featcal.core.errors import InputError, unknown_name
from featcal.core.parameters import Params
from featcal.core.progress import progress_bar
from featcal.core.runs.schema import size_of
from featcal.core.storage import PathLike
from featcal.execution.choice import ExecutorSpec
from featcal.execution.run import Run
from featcal.features.protocol import ExtractorSpec, TorchModule
from featcal.features.structure import Structure
from featcal.inference.assembly import assemble
from featcal.inference.budget import (
    FEWEST_FOR_TESTS,
    SMALL_BUDGET,
    Plan,
    plan_rounds,
    plan_tests,
    reference_draws,
)
from featcal.inference.closing_in import ClosingIn
from featcal.inference.ends import find_ends
from featcal.inference.likelihood import fit_likelihood
from featcal.inference.problem import Problem, least_budget, prepare
from featcal.inference.result import InferenceResult
from featcal.inference.testing import Tests
from featcal.inference.verdict import APPROXIMATE, EXACT
from featcal.simulators.conditions import Conditions, read_conditions
from featcal.simulators.protocol import Conditioned, Simulator, SimulatorLike, as_simulator
from featcal.simulators.recorded import RecordedRuns
from featcal.space.space import Space, SpaceLike, as_space

MAX_DIMENSIONS = 40
_SMALLEST_ALPHA = 1e-4
_TOO_FEW = "the budget cannot test each point anew"


def infer(
    simulator: SimulatorLike | None,
    observed: ObservedLike,
    space: SpaceLike,
    budget: int | None = None,
    extractor: ExtractorSpec = None,
    *,
    conditions: TableLike | None = None,
    simulations: SimulationsLike | None = None,
    guarantee: str | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    n_simulations: int | None = None,
    workers: int | None = None,
    output_dir: PathLike | None = None,
    executor: ExecutorSpec = "local",
    timeout: float | None = None,
    models_dir: PathLike | None = None,
    truth: Params | None = None,
    realism: RealismSpec | None = None,
    progress: bool = True,
    report: bool = True,
    rounds: int | None = None,
    structure: Structure = None,
    embedding: TorchModule | None = None,
) -> InferenceResult:
    """The best point, each parameter's interval, and the set of values that fit the data.

    Rounds of runs close in on the data, and a regression on the last of them gives the intervals.
    If the budget allows, a network learns the likelihood there, and each end gets a test on fresh
    runs of its own. The result says whether that test is exact.

    Args:
        simulator: `f(params, n, rng)`, which makes n runs; `f(params, rng)`, which makes one; or an
            `ExternalProgram`. With `simulations`, it may be None.
        observed: Independent runs, as an array `(N,)`, `(N, T)` or `(N, C, T)`, or as a list of
            what the simulator returns, with names or of unequal length; a file's path; or a
            `SimulatedTruth`. Data shaped like one run of the simulator are one run. NaN is missing.
        space: A `Space`, or its bounds, with at most 40 parameters.
        budget: The most simulator runs, with training and checks. By default 50,000 for training,
            and enough to test the ends.
        extractor: What is read of a run: a name, a function or a list, as in `calibrate`; by
            default chosen from simulated runs. Or the network itself: a stored contrastive model,
            or `{"name": "contrastive", **options}`.
        conditions: A table with a row for each observed run, such as its dose. A row's values reach
            the simulator in `params`.
        simulations: Past runs, as a table of parameters and the run that each row gave. An array of
            parameters has the space's, in their order.
        guarantee: "exact" never lets the tested runs choose where the network is trained.
            "approximate" makes no tests. By default there are tests from 8,000 runs on, and they
            are exact unless fewer than 50 observed runs had to be closed in on.
        alpha: One less the confidence.
        seed: Fixes every random number.
        n_simulations: Runs for each test; by default ten for each observed run, and at least 399,
            or fewer if the budget is tight.
        workers: How many cores to use; by default all.
        output_dir: A folder for the result, its report, and all work as it is done: the same call
            resumes.
        executor: "local", "dask" or a Dask client, as in `calibrate`.
        timeout: Seconds for each candidate, after which it counts as failed.
        models_dir: Where networks of the whole box are stored, and found again for other data.
            Their runs still count, so that the result is the same either way; those of a model
            given as `extractor` do not.
        truth: The true parameters, if known. They are only marked in plots.
        realism: Whether to compare stylized facts too, as in `calibrate`.
        progress: Whether to show progress bars.
        report: False leaves `report.html` and its plots out of `output_dir`.
        rounds: The most rounds; 1 trains once, on the whole box. By default, as many as pay.
        structure: What a run is: "vector", "series", "image", "set" or "graph", or a dict of these
            by output. By default it is guessed from simulated runs, and the summary says how.
        embedding: A `torch.nn.Module` from a float32 batch of runs to `(n, K)`. A copy is trained.

    Returns:
        The result, with `estimate`, `intervals()`, `ranges()` and `fit_p_value`.

    Raises:
        InputError: If the budget is too small to say anything. It names the least that would do.

    Examples:
        >>> import numpy as np
        >>> import featcal
        >>> def simulator(params, n, rng):
        ...     return rng.normal(params["mean"], params["sd"], n)
        >>> observed = simulator({"mean": 5, "sd": 1}, 30, np.random.default_rng(1))
        >>> space = {"mean": (0, 10), "sd": (0.1, 5, "log")}
        >>> result = featcal.infer(simulator, observed, space, budget=2000, workers=1)
        >>> round(result.estimate["mean"]), result.guarantee  # a larger budget makes it exact
        (5, 'approximate')
        >>> low, high = result.intervals().loc["mean", ["low", "high"]]
        >>> print(4 < low < 5 < high < 6)
        True

    References:
        Dalmasso, Masserano, Zhao, Izbicki and Lee (2024), "Likelihood-Free Frequentist Inference",
        <https://arxiv.org/abs/2107.03920>, for the inversion of a test.

        Miller, Cole, Forré, Louppe and Weniger (2021), "Truncated Marginal Neural Ratio
        Estimation", <https://arxiv.org/abs/2107.01214>, for the rounds.

        Wood (2010), "Statistical inference for noisy nonlinear ecological dynamic systems", Nature
        466, <https://doi.org/10.1038/nature09319>, for the synthetic likelihood.

        Fearnhead and Prangle (2012), "Constructing summary statistics for approximate Bayesian
        computation: semi-automatic approximate Bayesian computation", Journal of the Royal
        Statistical Society B 74, <https://doi.org/10.1111/j.1467-9868.2011.01010.x>, for the
        regression's summaries.
    """
    space = as_space(space)
    check_names([*space.names, *space.fixed])
    check_count(len(space.names), "The number of parameters to infer", maximum=MAX_DIMENSIONS)
    budget = None if budget is None else check_count(budget, "budget", 0)
    if check_probability(alpha) < _SMALLEST_ALPHA:
        raise InputError(f"infer takes an alpha of at least {_SMALLEST_ALPHA:g}, not {alpha:g}.")
    if n_simulations is not None:  # with fewer, one observed run could never be rejected
        check_count(n_simulations, "n_simulations", reference_draws(alpha) // 10)
    if guarantee not in (None, EXACT, APPROXIMATE):
        raise unknown_name("guarantee", guarantee, (EXACT, APPROXIMATE))
    rounds = None if rounds is None else check_count(rounds, "rounds")
    known = None if conditions is None else _conditions(conditions, space)
    past = None if simulations is None else read_past(simulations, space, known)
    simulator = _simulator(simulator if budget != 0 or not past else None, known, bool(past))
    network, training = network_spec(extractor)
    options = Options(
        extractor=network, alpha=alpha, n_simulations=n_simulations, seed=seed, workers=workers,
        aggregator=LikelihoodRatio(permutations=max(999, reference_draws(alpha))),
        output_dir=output_dir, executor=executor, timeout=timeout, models_dir=models_dir,
        truth=truth, realism=realism, progress=progress, report=report,
    )  # fmt: skip

    reason = _why_no_tests(simulator, budget, guarantee, training, n_simulations)
    if past and known and reason:
        raise InputError(
            "Past runs under conditions serve only to train a network. Give a simulator and a "
            f"budget of at least {FEWEST_FOR_TESTS:,} runs, or leave the past runs out."
        )
    if past and training == 0:
        raise InputError("Past runs are for training, and that network is already trained.")
    if reason and simulator:
        budget = SMALL_BUDGET if budget is None else budget
        _check_small_budget(budget, space, bool(past))
    threads = simulator is None or threads_suffice(simulator, network)
    with Run(options, InferenceResult.kind, threads) as run:
        is_asked = guarantee == EXACT or training is not None or n_simulations is not None
        wishes = Wishes(structure, embedding, network, budget, least_budget(space), is_asked)
        problem = prepare(simulator, observed, space, past, options, wishes, run)
        if not (problem.probe.has_noise or is_asked):
            reason = "a simulator without noise leaves nothing to test"
        plan = _plan(problem, budget, training, not reason, is_asked)
        # More threads would only spin, and would round differently from one job to the next.
        with limit_cores(1):
            problem = problem.with_inputs()
            result = _fit(problem, plan, rounds, guarantee == EXACT, reason or _TOO_FEW)
        return run.finish(result)


def _fit(
    problem: Problem, plan: Plan, most: int | None, must_be_exact: bool, reason: str
) -> InferenceResult:
    """The steps, for every budget. `reason` is why the plan has no tests, if it has none."""
    rounds = ClosingIn(problem, plan, most, must_be_exact)
    rounds.close_in()  # simulate, fit and cut, until the region stops shrinking
    rounds.train()  # the tests' network, if there are to be tests
    rounds.correct()  # the local regression, with its goodness of fit
    likelihood = fit_likelihood(rounds)  # its peak, and its level set
    tests = Tests(rounds, getattr(likelihood.surface, "network", None)) if plan.n else None
    shows_bar = problem.run.progress and bool(tests)
    with progress_bar("Testing the ends", tests.most if tests else 0, shows_bar) as advance:
        if tests:
            tests.on_verdict = lambda verdict: advance(1)
        ends = find_ends(likelihood, problem.options.alpha, tests)
    return assemble(rounds, likelihood, ends, tests, reason)


def _why_no_tests(
    simulator: Any, budget: int | None, guarantee: str | None, training: int | None, n: int | None
) -> str:
    """Empty if there are to be tests. Whoever gives or sizes a network or its tests wants them."""
    if guarantee == EXACT and not simulator:
        raise InputError("An exact test needs fresh runs: give a simulator and a budget.")
    if training == 0 and (guarantee == APPROXIMATE or not simulator):
        raise InputError(
            "A contrastive network serves only tests on fresh runs. For a regression, leave "
            "`extractor` out, or give the features that it is to read."
        )
    if not simulator:
        return "no new run could be made"
    if guarantee == APPROXIMATE:
        return "that was asked for"
    is_small = budget is not None and budget < FEWEST_FOR_TESTS
    return _TOO_FEW if is_small and (guarantee, training, n) == (None, None, None) else ""


def _check_small_budget(budget: int, space: Space, has_past: bool) -> None:
    if budget < (least := least_budget(space)):
        raise InputError(
            f"A budget of {budget:,} runs is too small to say anything about {len(space.names)} "
            f"parameter(s). The least that would do is {least:,}, for an approximate answer. An "
            f"exact one takes {FEWEST_FOR_TESTS:,} or more."
            + " With a budget of 0, the past runs alone are used."
            * has_past
        )


def _plan(
    problem: Problem, budget: int | None, training: int | None, may_test: bool, must_test: bool
) -> Plan:
    options, levels, count = problem.options, problem.space.levels, problem.data.count
    plan: Plan | InputError | None = None
    if may_test:
        plan = plan_tests(
            budget, problem.checks, levels, count, options.alpha, training, options.n_simulations,
            len(problem.past or ()), count if problem.conditions else 1,
        )  # fmt: skip
    if isinstance(plan, InputError) and must_test:
        raise plan
    if problem.simulator is None:
        return Plan(0, 0, 1)
    if not isinstance(plan, Plan):
        plan = plan_rounds(budget or SMALL_BUDGET + problem.reading.runs, problem.checks, levels)
    if problem.probe.has_noise:
        plan = plan.with_residuals(levels, count, size_of(problem.data.shape))
    points, singly = example_candidates(problem.space).records, plan.budget - plan.checks
    singly += problem.reading.runs + plan.for_residuals
    print_forecast(
        problem.simulator, points, problem.run, problem.probe.seconds_a_run,
        singly - plan.for_tests, plan.for_tests,
    )  # fmt: skip
    return plan


def _conditions(source: Any, space: Space) -> Conditions:
    conditions = read_conditions(source)
    for name in set(conditions.names) & {*space.names, *space.vectors, *space.fixed}:
        raise InputError(f"{name!r} is both a known condition and in the space: choose one.")
    return conditions


def _simulator(given: Any, conditions: Conditions | None, has_past: bool) -> Simulator | None:
    if given is None and has_past:
        return None
    if given is None:
        raise InputError("Give a simulator, or past runs as simulations=(parameters, runs).")
    if isinstance(simulator := as_simulator(given), RecordedRuns):
        raise InputError(
            "Give recorded runs to `calibrate`, or to `infer` as simulations=(parameters, runs)."
        )
    return Conditioned(simulator, conditions) if conditions else simulator
