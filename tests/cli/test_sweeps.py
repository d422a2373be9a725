from pathlib import Path

import pandas as pd
import pytest

from featcal.cli.main import main
from featcal.cli.overrides import to_hydra

MODEL = "def simulate(params, n, rng): return rng.normal(params['mu'].sum(), 1, n)"
MODEL_KEYS = ["simulator=model.py:simulate", "workers=1", "progress=false", "truth.mu=[1]"]
MODEL_KEYS += ["space.mu=[[0],[2]]", "observed.n_runs=5"]
CONFIG = """
defaults: [calibrate, _self_]
output_dir: out
hydra: {mode: MULTIRUN, sweeper: {params: {alpha: "7,0.1"}}}
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("featcal.core.result.Result.write_report", lambda result, folder: folder)
    Path("model.py").write_text(MODEL)
    Path("sweep.yaml").write_text(CONFIG)


@pytest.mark.parametrize(
    "start",
    [
        ["--config-dir", ".", "--config-name", "sweep"],
        ["++hydra.mode=MULTIRUN", "alpha=7,0.1", "hydra.sweep.dir=out", "hydra.job.chdir=true",
         "hydra.sweep.subdir=jobs/${hydra.job.num}"],
    ],
)  # fmt: skip
def test_a_failed_sweep_says_so_however_it_was_started(start, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", *start, *MODEL_KEYS, "extractor=none", "candidates.count=2"])
    assert stop.value.code == 2
    assert "1 of 2 jobs failed: 0." in capsys.readouterr().err
    assert pd.read_csv("out/comparison.csv")[["run", "failed"]].to_numpy().tolist() == [
        ["1: alpha=0.1", 0]
    ]


def test_a_sweep_of_inferences_compares_their_intervals():
    main(["infer", "-m", *MODEL_KEYS, "budget=800", "rounds=1", "alpha=0.001,0.3", "output_dir=s"])
    table = pd.read_csv("s/comparison.csv")
    wide, narrow = table["mu[0]_interval_high"] - table["mu[0]_interval_low"]
    assert 0 < narrow < wide
    assert Path("s/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_what_hydras_grammar_would_change(monkeypatch):
    assert to_hydra(["constraints=w[0,1] < 1, a > 0"]) == ["constraints=['w[0,1] < 1','a > 0']"]
    monkeypatch.setattr("featcal.cli.overrides._ON_WINDOWS", True)
    assert to_hydra([r"observed.path=\\host\a.csv"]) == [r"++observed.path='\\host\a.csv'"]
