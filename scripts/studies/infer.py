"""How tight `infer`'s intervals and sets are, and how often they hold the truth: docs/infer.md.

Each task's network is trained once and stored in --output; its runs count in every data set's
budget. The `benchmark` part reads the folder `sbibm` in $FEATCAL_REFERENCE_DATA.
"""

import argparse
import os
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import infer_tasks as models
import numpy as np
import pandas as pd
from presentation import Row, run_parts
from profile_likelihood import exact_intervals
from scipy import stats

import featcal
from featcal.core.checks import FloatArray
from featcal.core.streams import stream

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "scripts" / "peers"))
import tasks as peers  # noqa: E402
from regions import Proposal, normalised, share_of_box  # noqa: E402

ALPHA = 0.05
_WIDTHS = 40  # data sets whose exact intervals are worked out: a median needs fewer than a rate
QUICK_NETWORK = {"name": "contrastive", "runs": 1000, "epochs": 2}
Options = argparse.Namespace


def run(
    simulator: Any,
    data: Any,
    space: Any,
    budget: int,
    seed: int,
    options: Options,
    store: bool = True,
    **more: Any,
) -> Any:
    """`infer` with its defaults; or, for --quick, with hardly any training and few tests."""
    given: dict[str, Any] = {"models_dir": options.output if store else None}
    if options.quick:
        budget = 3000 + 400 * len(getattr(space, "names", space))
        given = {"extractor": QUICK_NETWORK, "n_simulations": 100}
    quiet = {"workers": 1, "progress": False}
    return featcal.infer(simulator, data, space, budget, seed=seed, **quiet, **given, **more)


def repeats(options: Options, usual: int) -> range:
    return range(1 if options.quick else min(options.repeats or usual, usual))


def row(task: str, budget: int, target: str, measured: str, is_met: Any) -> Row:
    met = "yes" if is_met else "**no**"
    return {
        "task": task,
        "budget": f"{budget:,}",
        "target": target,
        "measured": measured,
        "met": met,
    }


def holds(table: pd.DataFrame, truth: dict[str, float]) -> FloatArray:
    values = pd.Series(truth)
    table = table.reindex(values.index)
    return ((table["low"] <= values) & (values <= table["high"])).to_numpy()


def listing(names: Any, values: Any) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in zip(names, values, strict=True))


def against_likelihood(
    name: str, task: models.Task, most: float, options: Options, usual: int = 100
) -> Iterator[Row]:
    ratios, covered, whole, unsettled, alarms, derived = [], [], [], [], [], []
    for repeat in repeats(options, usual):
        truth = task.truth(repeat)
        data = task.observe(truth, stream(repeat, "observed", name))
        known = {"conditions": task.conditions}
        result = run(task.simulator, data, task.space, task.budget, repeat, options, **known)
        intervals, ranges = result.intervals(), result.ranges()
        if repeat < _WIDTHS:
            exact = np.ptp(exact_intervals(task, data, truth), axis=1)
            ratios.append((intervals["high"] - intervals["low"]).to_numpy() / exact)
        covered.append(holds(intervals, truth))
        whole.append(holds(ranges, truth).all())
        unsettled.append("did not settle" in result.summary())
        alarms.append(not result.fits)
        if task.functions:
            values = {label: function(truth) for label, function in task.functions.items()}
            derived.append(holds(result.intervals(task.functions), values))
    count, widths, coverage = len(whole), np.median(ratios, axis=0), np.mean(covered, axis=0)
    names, report = task.space.names, partial(row, name, task.budget)
    yield report(
        f"intervals at most {most} times the likelihood's",
        f"{listing(names, widths)} ({len(ratios)} data sets)",
        widths.max() <= most,
    )
    yield report(
        "intervals cover at least 0.93",
        f"{coverage.mean():.3f} over {count} data sets; {listing(names, coverage)}",
        coverage.mean() >= 0.93,
    )
    yield report(
        "ranges hold the whole truth in 93 of 100",
        f"{sum(whole)} of {count}; {sum(unsettled)} unsettled, {sum(alarms)} false alarms",
        np.mean(whole) >= 0.93,
    )
    if derived:
        rates = np.mean(derived, axis=0)
        measured = f"{listing(task.functions, rates)} over {count} data sets"
        yield report("a function's interval covers at least 0.93", measured, rates.min() >= 0.93)


def student(options: Options) -> Iterator[Row]:
    return against_likelihood("Student t, N = 200", models.STUDENT, 1.3, options)


def g_and_k(options: Options) -> Iterator[Row]:
    return against_likelihood("g-and-k, N = 200", models.G_AND_K, 1.5, options)


def garch_40(options: Options) -> Iterator[Row]:
    return against_likelihood("GARCH, 40 series of 250", models.GARCH_40, 1.5, options)


def garch_1(options: Options) -> Iterator[Row]:
    return against_likelihood("GARCH, one series of 1,000", models.GARCH_1, 1.5, options)


def doses(options: Options) -> Iterator[Row]:
    task, name = models.DOSE, "Dose and response, 60 runs at 60 doses"
    yield from against_likelihood(name, task, 1.5, options, 30)
    truth, tests, rng = task.truth(0), 3 if options.quick else 1000, stream(0, "level", name)
    data, known = task.observe(truth, rng), {"conditions": task.conditions}
    result = run(task.simulator, data, task.space, task.budget, 0, options, **known)
    learned, rejected = result.learned, 0
    for seed in range(tests):  # the network does not depend on the data, so only they are new
        features = learned.extractor.under(learned.conditions.codes)(task.observe(truth, rng))
        other = replace(result, learned=replace(learned, features=features))
        rejected += not other.test(truth, seed=seed, workers=1)["eligible"][0]
    is_near = stats.binomtest(rejected, tests, ALPHA).pvalue > 0.05
    measured = f"{rejected / tests:.3f} ({tests:,} tests)"
    yield row(name, task.budget, "level within sampling error of 0.05", measured, is_near)


def from_few_runs(
    name: str, task: models.Task, most: float | None, usual: int, is_past: bool, options: Options
) -> Iterator[Row]:
    """Each data set has runs of its own. Past ones are drawn uniformly from the box."""
    ratios, covered, alarms, budget = [], [], 0, 1000 if options.quick else task.budget
    for repeat in repeats(options, usual):
        rng, quiet = stream(repeat, "observed", name), {"workers": 1, "progress": False}
        truth = task.truth(repeat)
        data = task.observe(truth, rng)
        if is_past:
            table = task.space.sample(budget, repeat, "uniform")
            runs = np.concatenate([task.simulator(p, 1, rng) for p in table.to_dict("records")])
            result = featcal.infer(None, data, task.space, simulations=(table, runs), **quiet)
        else:
            result = featcal.infer(task.simulator, data, task.space, budget, seed=repeat, **quiet)
        intervals, alarms = result.intervals(), alarms + (not result.fits)
        covered.append(holds(intervals, truth))
        if most and repeat < _WIDTHS:
            exact = np.ptp(exact_intervals(task, data, truth), axis=1)
            ratios.append((intervals["high"] - intervals["low"]).to_numpy() / exact)
    names, report, rates = task.space.names, partial(row, name, task.budget), np.mean(covered, 0)
    if most:
        widths = np.median(ratios, axis=0)
        measured = f"{listing(names, widths)} ({len(ratios)} data sets)"
        yield report(
            f"intervals at most {most} times the exact ones", measured, widths.max() <= most
        )
    measured = f"{listing(names, rates)} over {len(covered)} data sets; {alarms} false alarms"
    yield report("intervals cover at least 0.90", measured, rates.min() >= 0.9)


def slow(options: Options) -> Iterator[Row]:
    task = replace(models.STUDENT, count=30, budget=2000)
    return from_few_runs("Student t, N = 30", task, 1.3, 200, False, options)


def past(options: Options) -> Iterator[Row]:
    task = replace(models.STUDENT, count=30, budget=5000)
    return from_few_runs("The same, from past runs", task, 1.5, 200, True, options)


def slow_ridge(options: Options) -> Iterator[Row]:
    return from_few_runs("Gamma, N = 30, on a thin ridge", models.GAMMA, 1.3, 100, False, options)


def slow_garch(options: Options) -> Iterator[Row]:
    space = featcal.Space(models.GARCH_1.space.to_json()["bounds"], None, ["alpha + beta < 1"])
    task = replace(models.GARCH_1, space=space, budget=3000)
    return from_few_runs("GARCH, one series, with a constraint", task, None, 40, False, options)


def on_peer_task(name: str, repeat: int, options: Options, store: bool = True) -> Any:
    model = peers.TASKS[name].model
    box = {name: tuple(side) for name, side in model.box.items()}
    data = peers.data_of(name, repeat).observed
    return run(model.summarise, data, box, model.budget, repeat, options, store)


def passes(result: Any, points: FloatArray) -> np.ndarray:
    return result.test(result.space.from_unit(points), workers=1)["eligible"].to_numpy()


def region(name: str, most: float, usual: int, draws: int, options: Options) -> Row:
    """An empty set counts as the whole box, so that it cannot flatter the median."""
    shares, kept, covered = [], [], []
    for repeat in repeats(options, usual):
        result, truth = on_peer_task(name, repeat, options), peers.data_of(name, repeat).truth
        found, rng = result.space.to_unit(result.eligible), stream(repeat, "volume")
        count = 10 if options.quick else draws
        shares.append(share_of_box(partial(passes, result), found, count, rng) if len(found) else 1)
        params = peers.TASKS[name].model.params(truth)
        kept.append(holds(result.ranges(), params).all())
        covered.append(holds(result.intervals(), params))
    share, budget = 100 * np.median(shares), peers.TASKS[name].model.budget
    measured = (
        f"{share:.2f}% ({len(kept)} data sets; ranges held the truth in {sum(kept)}, and "
        f"intervals covered {np.mean(covered):.2f})"
    )
    return row(f"`{name}`", budget, f"region at most {most}% of the box", measured, share <= most)


def queue(options: Options) -> Iterator[Row]:
    start = time.process_time()
    on_peer_task("queue", 0, options, store=False)
    seconds = time.process_time() - start
    yield row(
        "`queue`",
        100_000,
        "at most 30 CPU seconds with training",
        f"{seconds:.0f} s",
        seconds <= 30,
    )
    yield region("queue", 0.6, 15, 200, options)


def market(options: Options) -> Iterator[Row]:
    yield region("market", 0.35, 15, 120, options)


def wrong_model(options: Options) -> Iterator[Row]:
    flagged = [not on_peer_task("wrong_queue", r, options).fits for r in repeats(options, 30)]
    yield row(
        "`wrong_queue`",
        100_000,
        "flagged in at least 28 of 30",
        f"{sum(flagged)} of {len(flagged)}",
        np.mean(flagged) >= 28 / 30,
    )
    false = [not on_peer_task("queue", r, options).fits for r in repeats(options, 30)]
    is_rare = stats.binomtest(sum(false), len(false), ALPHA, "greater").pvalue > 0.025
    yield row(
        "`queue`",
        100_000,
        "false alarms no more than alpha",
        f"{sum(false)} of {len(false)}",
        is_rare,
    )


def over_reference(
    result: Any, task: models.Task, data: FloatArray, draws: FloatArray, count: int
) -> tuple[float, float]:
    """The set's volume over the reference region's, and the share of reference draws in it."""
    rng, space = stream(0, "volume"), task.space
    level = np.quantile(task.log_likelihood(draws.T, data), ALPHA)
    units, found = (
        space.to_unit(pd.DataFrame(draws, columns=space.names)),
        space.to_unit(result.eligible),
    )
    centres = np.vstack([units[:300], found])
    points, log_density = Proposal(centres, rng, least_spread=0.005).draw(200 * count)
    heights = task.log_likelihood(space.from_unit(points).to_numpy().T, data) - level
    # Only some can be tested: mostly those that weigh much and lie near the reference region.
    chances = 0.6 * normalised(np.minimum(heights, 0) / 2 - log_density) + 0.4 / len(points)
    rows, volumes = rng.choice(len(points), count, p=chances), np.exp(-log_density)
    ours = np.mean(passes(result, points[rows]) * volumes[rows] / chances[rows])
    return ours / volumes[heights >= 0].sum(), passes(result, units[-count // 2 :]).mean()


def benchmark(options: Options) -> Iterator[Row]:
    folder = Path(os.environ.get("FEATCAL_REFERENCE_DATA", ROOT.parent / "shared")) / "sbibm"
    if not folder.is_dir():
        print(f"\nThe benchmark's rows are left out: {folder} is not there.")
        return
    for (name, task), most in zip(models.BENCHMARK.items(), (2, 2, 1.5, 4), strict=True):
        found = []
        for repeat in repeats(options, 5):
            case = folder / name / str(repeat + 1)
            data = pd.read_csv(case / "observation.csv").to_numpy()[0]
            draws = pd.read_csv(case / "reference_posterior_samples.csv.bz2").to_numpy()
            result = run(task.simulator, data, task.space, task.budget, repeat, options)
            found.append(over_reference(result, task, data, draws, 10 if options.quick else 240))
        ratio, kept = np.median(found, axis=0)[0], np.mean(found, axis=0)[1]
        yield row(
            f"`{name}`, one observation",
            task.budget,
            f"at most {most} times the reference region; 90% of its draws kept",
            f"{ratio:.2f} times; {kept:.0%} kept ({len(found)} observations)",
            ratio <= most and kept >= 0.9,
        )
        if options.quick:
            return


def twenty_means(options: Options) -> Iterator[Row]:
    """Run it alone: the peak memory is the whole process's."""
    if options.quick:  # eighty ends take minutes, however small the network
        return
    rng, start = stream(0, "observed", "means"), time.process_time()
    truth = dict(zip(models.MEANS_BOX.names, rng.uniform(-3, 3, 20), strict=True))
    result = run(
        models.means, models.means(truth, 100, rng), models.MEANS_BOX, 500_000, 0, options, False
    )
    seconds, intervals = time.process_time() - start, result.intervals()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    ratios = (intervals["high"] - intervals["low"]) / (2 * stats.norm.isf(ALPHA / 2) / 10)
    yield row(
        "20 normal means, N = 100",
        500_000,
        "intervals at most 1.3 times the exact ones, in 5 minutes and 2 GB",
        f"{ratios.median():.2f}, the widest {ratios.max():.2f}; {seconds:.0f} CPU s; "
        f"{memory:.1f} GB (one data set; {holds(intervals, truth).sum()} of 20 held)",
        ratios.median() <= 1.3 and seconds < 300 and memory < 2,
    )


def counts(params: models.Params, n: int, rng: np.random.Generator) -> FloatArray:
    return rng.poisson([params["a"], params["b"], params["a"] * params["b"]], (n, 3))


def cauchy(params: models.Params, n: int, rng: np.random.Generator) -> FloatArray:
    return params["a"] + params["b"] * rng.standard_cauchy(n)


def level(options: Options) -> Iterator[Row]:
    space, tests = featcal.Space({"a": (0.2, 4), "b": (0.2, 4)}), 10 if options.quick else 1000
    trained = QUICK_NETWORK if options.quick else {**QUICK_NETWORK, "runs": 4300, "epochs": 16}
    cases = {
        "ties": (counts, trained),
        "heavy tails": (cauchy, trained),
        "32 training runs": (cauchy, {"name": "contrastive", "runs": 32, "epochs": 1}),
    }
    for name, (simulator, network) in cases.items():
        extractor = featcal.train(
            simulator, space, network, models_dir=options.output, workers=1, progress=False
        )
        rates = [
            featcal.audit(
                simulator, {"a": 1.5, "b": 1.0}, n_observed=count, extractor=extractor,
                aggregator="likelihood_ratio", repeats=tests, seed=count, workers=1, progress=False,
            ).type_one_error
            for count in (1, 5, 100)
        ]  # fmt: skip
        # Three standard errors, since the table has nine rates.
        is_near = np.abs(np.array(rates) - ALPHA) <= 3 * np.sqrt(ALPHA * (1 - ALPHA) / tests)
        measured = f"{', '.join(f'{rate:.3f}' for rate in rates)} ({tests:,} tests each)"
        yield row(
            f"Level at N = 1, 5, 100: {name}",
            10_000,
            "within sampling error of 0.05",
            measured,
            is_near.all(),
        )


PARTS = (
    student,
    g_and_k,
    garch_40,
    garch_1,
    queue,
    market,
    benchmark,
    twenty_means,
    level,
    wrong_model,
    doses,
    slow,
    past,
    slow_ridge,
    slow_garch,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, help="at most so many data sets for each row")
    with warnings.catch_warnings():  # failed runs and false alarms are expected, and counted
        warnings.simplefilter("ignore", featcal.FeatcalWarning)
        run_parts(parser, PARTS, output="infer")
