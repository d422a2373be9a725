import numpy as np
import pandas as pd
import pytest

from featcal.cli.main import main
from featcal.robust import RobustResult
from tests.robust.reference import DESIGN, calibrate, margins, observed_runs, true_inputs

MODEL = """
import numpy as np

def response(inputs, params):
    return np.column_stack([params["shift"] + inputs["a"], inputs["b"]])

def rig(inputs, params, design):
    return design["gain"] * inputs["a"]

def margins(inputs, params, design):
    high = params["shift"] + inputs["a"] - design["limit"]
    return {"high": high, "wide": inputs["b"] - design["guard"]}

def total(inputs, params):
    return {"total": inputs["a"] + inputs["b"]}
"""
OWN = [
    "robust", "simulator=model.py:response", "observed.path=runs.csv", "inputs.a=[0,1]",
    "inputs.b=[0,1]", "n_baseline=300", "workers=1", "output_dir=out",
]  # fmt: skip
DESIGNED = ["requirements=model.py:margins", "design.limit=1.3", "design.guard=0.9"]
SPACE = ["space.shift=[0,2]", "candidates.count=32"]


@pytest.fixture(autouse=True)
def _users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    np.savetxt("runs.csv", observed_runs(), delimiter=",")


def test_a_users_model_reaches_every_question_and_agrees_with_python(tmp_path, capsys):
    search = [
        "optimise.objective=best_case",
        "optimise.iterations=1",
        "optimise.bounds={guard:[0,1]}",
    ]
    questions = ["moments=[1]", "expectation=model.py:total", "data_sizes=[10,30]"]
    main([*OWN, *SPACE, *DESIGNED, *search, *questions])
    result = RobustResult.load("out")
    expected = calibrate(candidates=result.records)
    np.testing.assert_allclose(result.table["statistic"], expected.table["statistic"], atol=1e-7)
    reliability = expected.assess_reliability(margins, DESIGN, workers=1).table
    stored = pd.read_csv("out/robust_reliability.csv", index_col=0)
    np.testing.assert_allclose(stored, reliability, atol=1e-7)
    assert len(list(tmp_path.glob("out/robust_*.csv"))) == 10
    assert "Optimising the design took" in capsys.readouterr().out
    page = (tmp_path / "out/report.html").read_text()
    for title in ("Reliability", "Optimised design", "Data size", "Shrinking at a risk", "E[a]"):
        assert title in page


def test_joining_and_shrinking_leave_no_stale_table(tmp_path, capsys):
    np.savetxt("rig.csv", 2 * true_inputs(20, seed=3)["a"])
    (tmp_path / "out").mkdir()
    (tmp_path / "out/robust_design.csv").write_text("old")
    joined = "joined=[{simulator:model.py:rig,path:rig.csv,design:{gain:2},name:rig}]"
    main([*OWN, *SPACE, joined, "shrink=0.4"])
    settings = RobustResult.load("out").settings
    assert [each.n_observed for each in settings.data_sets] == [30, 20]
    assert settings.alpha > settings.shrunk_from == 0.05
    assert "Shrinking the set took" in capsys.readouterr().err
    assert not (tmp_path / "out/robust_design.csv").exists()


@pytest.mark.slow
def test_the_demonstration_needs_no_files():
    main(["robust", "candidates.count=16", "fixed.e1=0.6", "fixed.e2=1.2", "output_dir=out"])
    result = RobustResult.load("out")
    assert result.truth["e3"] == 0.7
    assert list(result.analyses.reliability.table.index) == ["sway", "ringing", "effort", "any"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["observed.path=null"], "observed.path=FILE"),
        (["design.limit=1"], "needs its requirements"),
        (["requirements=model.py:margins"], "Give it a design"),
        ([*DESIGNED, "optimise.objective=best"], "Unknown objective"),
        (["shrink=10"], "below 1"),
        (["data_sizes=[50]"], "30 runs were observed"),
        (["joined=[{path:runs.csv}]"], "needs its simulator"),
    ],
)
def test_a_mistake_stops_the_command_before_any_work(arguments, message, capsys, tmp_path):
    with pytest.raises(SystemExit):
        main([*OWN, *SPACE, *arguments])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
