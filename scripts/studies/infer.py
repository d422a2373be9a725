"""The volume of `infer`'s sets, its test's level, and its power on a wrong model: docs/infer.md.

The widths and coverage of its intervals are measured by task_list.py.

Each task's network is trained once and stored in --output; its runs count in every data set's
budget. The `benchmark` and `posterior` parts read the folder `sbibm` in $FEATCAL_REFERENCE_DATA.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import infer_tasks as models
import numpy as np
import pandas as pd
import torch
from infer_tasks import ALPHA, holds
from presentation import Row, run_parts
from scipy import stats
from structured_tasks import STRUCTURED

import featcal
from featcal.core.checks import FloatArray
from featcal.core.runs.missing import filled
from featcal.core.streams import stream

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "scripts" / "peers"))
import tasks as peers  # noqa: E402
from regions import Proposal, normalised, share_of_box  # noqa: E402

SBIBM = Path(os.environ.get("FEATCAL_REFERENCE_DATA", ROOT.parent / "shared")) / "sbibm"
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
        more = {name: value for name, value in more.items() if name != "structure"}
        given = {"extractor": QUICK_NETWORK, "n_simulations": 100}
    quiet = {"workers": 1, "progress": False}
    return featcal.infer(simulator, data, space, budget, seed=seed, **quiet | more | given)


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


def level_at_doses(options: Options) -> Iterator[Row]:
    yield level_of_a_fit("Dose and response, 60 runs at 60 doses", models.DOSE, 1000, options)


def level_with_encoders(options: Options) -> Iterator[Row]:
    """The level does not depend on a test's runs, so these have few."""
    for name, kind in (
        ("moving_average", "series"),
        ("field", "image"),
        ("race", "set"),
        ("blocks", "graph"),
        ("field_cnn", None),
    ):
        task = replace(STRUCTURED[name], budget=4200)
        more = {"structure": kind, "n_simulations": 39, **task.options()}
        yield level_of_a_fit(f"`{name}`", task, 400, options, **more)
        if options.quick:
            break
    task = replace(models.GAMMA, count=6, budget=4000)
    gaps = stream(0, "gaps").random((6, 20)) < 0.3
    yield level_of_a_fit("Gaps of each run's own", task, 400, options, gaps, n_simulations=120)


def level_of_a_fit(
    name: str, task: models.Task, tests: int, options: Options, gaps: Any = None, **more: Any
) -> Row:
    truth, tests, rng = task.truth(0), 3 if options.quick else tests, stream(0, "level", name)
    data, more = task.observe(truth, rng), {"conditions": task.conditions, "rounds": 1, **more}
    data = data if gaps is None else np.where(gaps, np.nan, data)
    result = run(task.simulator, data, task.space, task.budget, 0, options, **more)
    learned, test, rejected = result.learned, result.learned.point_test, 0
    extractor = test.network.extractor
    extractor = extractor.under(test.conditions.codes) if test.conditions else extractor
    for seed in range(tests):  # the network does not depend on the data, so only they are new
        data = task.observe(truth, rng)
        features = extractor(data if gaps is None else filled(data, gaps))
        other = replace(
            result, learned=replace(learned, point_test=replace(test, features=features))
        )
        rejected += not other.test(truth, seed=seed, workers=1)["eligible"][0]
    is_near = stats.binomtest(rejected, tests, ALPHA).pvalue > 0.05
    measured = f"{rejected / tests:.3f} ({tests:,} tests)"
    return row(name, task.budget, "level within sampling error of 0.05", measured, is_near)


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


def benchmark_case(name: str, repeat: int) -> tuple[FloatArray, FloatArray]:
    """An observation, and draws from its exact posterior."""
    case = SBIBM / name / str(repeat + 1)
    draws = pd.read_csv(case / "reference_posterior_samples.csv.bz2").to_numpy()
    return pd.read_csv(case / "observation.csv").to_numpy()[0], draws


def benchmark(options: Options) -> Iterator[Row]:
    if not SBIBM.is_dir():
        print(f"\nThe benchmark's rows are left out: {SBIBM} is not there.")
        return
    for (name, task), most in zip(models.BENCHMARK.items(), (2, 2, 1.5, 4), strict=True):
        found = []
        for repeat in repeats(options, 5):
            data, draws = benchmark_case(name, repeat)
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


def classifier_accuracy(ours: FloatArray, exact: FloatArray, steps: int) -> float:
    """On a held-out third: 0.5 if the two cannot be told apart (Lopez-Paz and Oquab, 2017)."""
    torch.manual_seed(0)
    order, width = torch.randperm(len(ours) + len(exact)), 10 * ours.shape[1]
    draws = torch.tensor((np.vstack([ours, exact]) - exact.mean(0)) / exact.std(0)).float()[order]
    labels, held_out = (order < len(ours)).float()[:, None], len(order) // 3
    sizes = pairwise([ours.shape[1], *[max(width, 64)] * 2, 1])
    layers = [each for size in sizes for each in (torch.nn.Linear(*size), torch.nn.ReLU())]
    network = torch.nn.Sequential(*layers[:-1])
    optimizer, best = torch.optim.Adam(network.parameters(), 3e-3), 0.0
    for step in range(1, steps + 1):
        rows = torch.randint(held_out, len(order), (256,))
        optimizer.zero_grad()
        torch.nn.BCEWithLogitsLoss()(network(draws[rows]), labels[rows]).backward()
        optimizer.step()
        if step % 250 == 0:  # the best, so that overfitting cannot flatter the draws
            is_right = (network(draws[:held_out]) > 0) == labels[:held_out]
            best = max(best, is_right.float().mean().item())
    return best


def posterior(options: Options) -> Iterator[Row]:
    for name in ("two_moons", "gaussian_linear_uniform", "slcp") if SBIBM.is_dir() else ():
        task, found = models.BENCHMARK[name], []
        for repeat in repeats(options, 5):
            data, exact = benchmark_case(name, repeat)
            result = run(task.simulator, data, task.space, 100_000, repeat, options)
            ours = result.posterior(len(exact := exact[: 300 if options.quick else None]))
            found.append(
                classifier_accuracy(ours.to_numpy(), exact, 250 if options.quick else 3000)
            )
        measured = f"{np.mean(found):.2f} ({', '.join(f'{each:.2f}' for each in found)})"
        target = "a classifier tells the posterior from the exact one at most 60% of the time"
        yield row(f"`{name}`", 100_000, target, measured, np.mean(found) <= 0.6)
        if options.quick:
            return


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
    queue,
    market,
    benchmark,
    posterior,
    level,
    level_at_doses,
    level_with_encoders,
    wrong_model,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, help="at most so many data sets for each row")
    with warnings.catch_warnings():  # failed runs and false alarms are expected, and counted
        warnings.simplefilter("ignore", featcal.FeatcalWarning)
        run_parts(parser, PARTS, output="infer")
