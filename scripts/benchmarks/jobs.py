"""Wall time and peak memory of whole jobs, each in a process of its own.

start: importing featcal and `--help`.  main: train.py, then calibrate.py.  full: the two
full-size jobs.  workers: one worker against two.  growth: ten times the runs, candidates, length.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Row = tuple[str, str]
FEATCAL = (sys.executable, "-m", "featcal")

# Prints the seconds that `calibrate` itself took.
JOB = """
import json, sys, time
import numpy as np
import featcal
from featcal.simulators import Garch
kind, m, n, length, workers = json.loads(sys.argv[1])

def pure_python(params, rng):
    x = 0.0
    for shock in rng.standard_normal(length).tolist():
        x = 0.9 * x + params["volatility"] * shock
    return x

def vectorised(params, n, rng):
    return params["volatility"] * rng.standard_normal(n)

simulator = {"python": pure_python, "numpy": vectorised, "garch": Garch(length=length)}[kind]
candidates = featcal.Space({"volatility": (0.005, 0.02)}).sample(m, method="uniform")
truth = featcal.SimulatedTruth({"volatility": 0.01}, n)
options = {"extractor": "summaries" if kind == "garch" else None, "realism": False}
featcal.calibrate(simulator, truth, candidates[:1], workers=1, **options)
start = time.perf_counter()
featcal.calibrate(simulator, truth, candidates, workers=workers, **options)
print(time.perf_counter() - start)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def measure(*command: str, folder: str | None = None) -> Cost:
    """Memory is the peak of the largest process."""
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e6, output)


def job(kind: str, m: int, n: int, length: int, workers: int, repeats: int = 1) -> Cost:
    settings = json.dumps([kind, m, n, length, workers])
    costs = [measure(sys.executable, "-c", JOB, settings) for _ in range(repeats)]
    return min(cost._replace(seconds=float(cost.output)) for cost in costs)


def verdict(cost: Cost) -> str:
    return next(line for line in cost.output.splitlines() if "confidence" in line)


def start_up(quick: bool) -> Iterator[Row]:
    commands = {
        "import numpy, pandas": (sys.executable, "-c", "import numpy, pandas"),
        "import featcal": (sys.executable, "-c", "import featcal"),
        "featcal --help": (*FEATCAL, "--help"),
    }
    rounds = [[measure(*c).seconds for c in commands.values()] for _ in range(1 if quick else 7)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, best, strict=True):
        yield f"`{name}`", f"{seconds:.3f} s, {seconds / best[0]:.2f} times the first"


def main_job(_: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield "`train extractor=gan`", str(measure(*FEATCAL, "train", folder=folder))
        cost = measure(*FEATCAL, "calibrate", folder=folder)
        yield "`calibrate`", f"{cost}. {verdict(cost)}"


def full_size(_: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        measure(*FEATCAL, "train", folder=folder)
        for name in ("queue_full", "markets_full"):
            cost = measure(*FEATCAL, "calibrate", f"experiment={name}", folder=folder)
            yield f"`calibrate experiment={name}`", f"{cost}. {verdict(cost)}"


def workers(_: bool) -> Iterator[Row]:
    cases = {
        "pure Python, 200 candidates of 200 runs": ("python", 200, 200, 2000),
        "a Python call a run, 5,000 candidates of 100 runs": ("python", 5000, 100, 1),
        "one numpy call a candidate, 10,000 candidates": ("numpy", 10_000, 200, 1),
        "one numpy call a candidate, 100 candidates": ("numpy", 100, 200, 1),
    }
    for name, case in cases.items():
        one, two = (job(*case, count, repeats=3).seconds for count in (1, 2))
        yield name, f"1 worker {one:.2f} s, 2 workers {two:.2f} s: {one / two:.2f} times as fast"


def growth(_: bool) -> Iterator[Row]:
    base = job("garch", 1000, 100, 250, 2)
    yield "GARCH, summaries: 1,000 candidates, 100 runs, 250 steps", str(base)
    cases = {
        "candidates": (10_000, 100, 250),
        "runs": (1000, 1000, 250),
        "steps": (1000, 100, 2500),
    }
    for name, case in cases.items():
        cost = job("garch", *case, 2)
        ratios = cost.seconds / base.seconds, cost.megabytes / base.megabytes
        yield f"ten times the {name}", "{}: time x {:.1f}, memory x {:.2f}".format(cost, *ratios)


PARTS: dict[str, Callable[[bool], Any]] = {
    "start": start_up,
    "main": main_job,
    "full": full_size,
    "workers": workers,
    "growth": growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--quick", action="store_true", help="start-up only, once")
    options = parser.parse_args()
    print("| job | cost |\n|---|---|")
    for part in ["start"] if options.quick else options.parts:
        for name, cost in PARTS[part](options.quick):
            print(f"| {name} | {cost} |", flush=True)


if __name__ == "__main__":
    main()
