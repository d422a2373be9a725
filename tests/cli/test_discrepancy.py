import pandas as pd
import pytest

from featcal.cli.main import main
from featcal.discrepancy import DiscrepancyResult
from tests.discrepancy.examples import learn, observe

SIMULATOR = """
import numpy as np

def simulate(params, n, rng):
    return rng.normal(10 + 3 * np.sin(5 * params["x"]), 1.0, n)

def square(runs):
    return runs**2
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.py").write_text(SIMULATOR)
    observe().to_csv(tmp_path / "real.csv", index=False)
    return tmp_path


def run(*overrides):
    main(["discrepancy", "workers=1", "output_dir=out", *overrides])
    return DiscrepancyResult.load("out")


def test_without_arguments_it_runs_the_papers_example(folder, capsys):
    result = run()
    assert result.table["servers"].tolist() == list(range(10, 26))
    assert "at servers = 25" in capsys.readouterr().out
    assert {"report.html", "results.csv", "methods.csv", "config.yaml"} <= {
        path.name for path in (folder / "out").iterdir()
    }


def test_a_users_files_give_what_the_function_gives(folder):
    (folder / "points.csv").write_text("x\n0.5\n1.25\n")
    files = ["simulator=toy.py:simulate", "observed.path=real.csv"]
    result = run(*files, "design.path=points.csv", "quantity=toy.py:square")
    expected = learn(design={"x": [0.5, 1.25]}, quantity=lambda runs: runs**2)
    pd.testing.assert_frame_equal(result.table, expected.table)

    result = run(*files, "design.x=[0.5]", "quantity=above:12.5", "method=O1", "moments=indicator")
    expected = learn(design={"x": [0.5]}, quantity="above:12.5", method="O1", moments="indicator")
    pd.testing.assert_frame_equal(result.table, expected.table)


@pytest.mark.parametrize(
    ("override", "message"),
    [("simulator=toy.py:simulate", "observed.path"), ("observed.path=none.csv", "none.csv")],
)
def test_missing_observations_are_named(folder, capsys, override, message):
    with pytest.raises(SystemExit) as stop:
        run(override)
    assert stop.value.code
    assert message in capsys.readouterr().err
