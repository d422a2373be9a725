"""A user's own simulator, from a folder outside the checkout."""

import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

import featcal
from tests.conftest import ROOT
from tests.toys import command_line

pytestmark = pytest.mark.slow


def ranges_from(folder, *arguments):
    command = command_line("calibrate", "observed.path=observed.csv", "output_dir=out", *arguments)
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = featcal.load_result(folder / "out")
    assert result.failed.empty
    assert (folder / "out" / "report.html").is_file()
    return result.ranges()


def test_a_python_file_and_a_csv(tmp_path):
    shutil.copy(ROOT / "examples" / "ar1.py", tmp_path)
    subprocess.run([sys.executable, "ar1.py"], cwd=tmp_path, check=True)
    ranges = ranges_from(
        tmp_path,
        *("simulator=ar1.py:simulate", "extractor=summaries", "workers=2"),
        *("space.phi=[0,0.9]", "space.sigma=[0.5,1.5]", "candidates=search"),
        "candidates.budget=40000",
    )
    # Near the truth, (0.6, 1), which the ranges themselves miss now and then.
    assert 0.5 < ranges["low"]["phi"] < ranges["high"]["phi"] < 0.7
    assert 0.9 < ranges["low"]["sigma"] < ranges["high"]["sigma"] < 1.1


@pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")
def test_a_c_program(tmp_path):
    source = ROOT / "examples" / "waiting_time.c"
    subprocess.run(["cc", "-O2", source, "-o", "waiting_time", "-lm"], cwd=tmp_path, check=True)
    observed = subprocess.check_output([tmp_path / "waiting_time", "1.0", "1", "300"])
    (tmp_path / "observed.csv").write_bytes(observed)
    ranges = ranges_from(
        tmp_path,
        *("simulator=external", "simulator.command=./waiting_time {rate} {seed} {n}"),
        *("extractor=none", "space.rate=[0.5,2]", "candidates.count=128"),
    )
    assert 0.85 < ranges["low"]["rate"] < 1 < ranges["high"]["rate"] < 1.15


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("simpy_clinic", 1500),
        ("mesa_rumour", 1000),
        ("epidemic_curve", 1500),
        ("sbi_decay", 0),
        ("rough_surface", 1100),
        ("river_gauge", 1600),
        ("own_network", 1600),
    ],
)
def test_a_librarys_model_runs_as_its_users_write_it(name, budget, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    result = example["main"](budget, alpha=0.001, workers=1, progress=False)
    for parameter, (low, high) in result.intervals()[["low", "high"]].iterrows():
        assert low <= example["TRUTH"][parameter] <= high
        assert high - low < 0.9 * np.ptp(example["SPACE"][parameter][:2])
    assert not result.warnings


def test_the_schools_eighth_day_is_the_particle_filters():
    example = runpy.run_path(str(ROOT / "examples" / "school_outbreak.py"))
    ahead = example["main"](7000, workers=1, progress=False)[1]
    # From `scripts/studies/after_fit.py --parts school`. From seed to seed, an end varies by 4%.
    assert ahead.quantiles([0.025, 0.975]).loc[1].tolist() == pytest.approx([129, 232], rel=0.2)


def test_without_a_file_the_returns_are_simulated_and_their_own_model_wins():
    example = runpy.run_path(str(ROOT / "examples" / "stock_returns.py"))
    ranking, loss = example["main"](1100, workers=1, progress=False)
    # So few runs put GARCH 2 to 5 standard errors behind, which does not always rule it out.
    assert ranking.best == ranking.eligible[0] == "volatility"
    assert ranking.table.at["garch", "gap"] > ranking.table.at["garch", "error"]
    assert ranking.features.at["garch", "leverage"] > 3
    assert 0 < loss.quantiles(0.95).iloc[0, 0] < 20
