import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from featcal.cli.main import main
from featcal.input_bias import Input, InputBiasResult
from featcal.report import write_report
from featcal.report.input_bias import plot_correction
from tests.input_bias.cases import FORMULA, exponential, formula, mean_input, queue_inputs, run

STORED = Path(__file__).parent / "stored_v1"
SMALL = ("n_bootstrap=400", "n_simulations=2", "workers=1")


def test_a_result_survives_saving(tmp_path):
    result = run(FORMULA, queue_inputs(), fixed={"capacity": np.int64(50)}, output_dir=tmp_path)
    loaded = InputBiasResult.load(tmp_path)
    for field in dataclasses.fields(result):
        saved, found = getattr(result, field.name), getattr(loaded, field.name)
        if isinstance(saved, pd.DataFrame):
            pd.testing.assert_frame_equal(saved, found, check_dtype=False)
        else:
            np.testing.assert_equal(found, saved)
    assert pd.read_csv(tmp_path / "results.csv")["parameter"].tolist() == list(result.fitted)[1:]


def test_any_object_may_be_a_fixed_parameter(tmp_path):
    run(formula(lambda x, rule: rule(x)), mean_input(), fixed={"rule": abs}, output_dir=tmp_path)
    assert InputBiasResult.load(tmp_path).fixed == {"rule": repr(abs)}


def test_a_result_of_the_first_format_still_opens(tmp_path):
    result = InputBiasResult.load(STORED)
    assert result.status == "corrected"
    assert result.fitted == pytest.approx({"capacity": 50, "arrival_rate": 0.7, "service_rate": 1})
    output = FORMULA(result.recalibrated, 1, None)[0]
    assert output == pytest.approx(result.accuracy.loc["after", "output"])
    assert output == pytest.approx(result.target, abs=result.tolerance)
    page = write_report(result, tmp_path / "report.html").read_text()
    assert result.summary().splitlines()[0] in page


def test_names_stay_text_in_the_report_and_the_csv(tmp_path):
    name = r"=<b>$\x{$"
    inputs = {name: Input(exponential(1, 25), "expon", {"scale": name})}
    result = run(lambda params, n, rng: np.full(n, params[name] ** 3), inputs, output_dir=tmp_path)
    page = write_report(result, tmp_path / "report.html").read_text()
    assert "&lt;b&gt;" in page
    assert name not in page
    assert pd.read_csv(tmp_path / "results.csv")["parameter"][0] == f"'{name}"


def test_the_plot_marks_the_target_and_the_moves():
    result = run(FORMULA, queue_inputs())
    outputs, moves = plot_correction(result).axes
    marks = [line.get_xdata()[0] for line in outputs.lines]
    assert marks == pytest.approx([4, 4 + result.bias, 4 - result.bias])
    widths = sorted(bar.get_width() for bar in moves.patches)
    assert widths == pytest.approx(sorted(result.table["change"] / result.table["standard_error"]))


def test_a_constant_output_has_a_report(tmp_path):
    result = run(formula(lambda x: 0.1), mean_input())
    assert "No correction is needed" in write_report(result, tmp_path / "r.html").read_text()


def test_the_command_corrects_a_users_simulator_from_one_ragged_file(tmp_path, capsys):
    inputs = queue_inputs(0.7, sizes=(120, 200))
    columns = {"Arrivals": inputs["arrivals"].sample, "work": inputs["services"].sample}
    pd.DataFrame({k: pd.Series(v) for k, v in columns.items()}).to_csv(tmp_path / "times.csv")
    (tmp_path / "model.py").write_text(
        "from featcal.simulators import MM1KQueue\n"
        "def queue(params, rng):\n"
        "    return [0, MM1KQueue(exact=True)(params, 1, rng)[0]]\n"
        "def last(runs):\n"
        "    return runs[:, -1]\n"
    )
    main(
        [
            "debias",
            f"simulator={tmp_path}/model.py:queue",
            f"quantity={tmp_path}/model.py:last",
            *(f"inputs.{name}.path={tmp_path}/times.csv" for name in inputs),
            *(f"inputs.{name}.family=expon" for name in inputs),
            "inputs.arrivals.parameters.rate=arrival_rate",
            "inputs.arrivals.bounds.rate=[0.69,null]",
            "inputs.services.parameters.rate=service_rate",
            "inputs.services.column=work",
            "fixed.capacity=50",
            f"output_dir={tmp_path}/out",
            *SMALL,
        ]
    )
    inputs = queue_inputs(0.7, sizes=(120, 200), bounds={"rate": (0.69, None)})
    expected = run(FORMULA, inputs, fixed={"capacity": 50})
    result = InputBiasResult.load(tmp_path / "out")
    assert result.recalibrated == pytest.approx(expected.recalibrated)
    assert result.table["sample_size"].tolist() == [120, 200]
    assert "Recalibrating the inputs" in capsys.readouterr().out
    assert {"report.html", "correction.png"} <= {p.name for p in (tmp_path / "out").rglob("*")}


def test_the_command_has_a_demonstration(tmp_path):
    options = ["simulator.exact=true", "truth.arrival_rate=0.3", "n_observed=400"]
    main(["debias", *options, *SMALL, f"output_dir={tmp_path}"])
    assert InputBiasResult.load(tmp_path).fitted["arrival_rate"] == pytest.approx(0.3, rel=4 / 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulator=mm1"], "Describe each input"),
        (["inputs.x.family=expon"], "Input 'x': give either"),
        (["inputs.x.family=expon", "truth.arrival_rate=1"], "simulated samples only"),
    ],
)
def test_the_command_names_what_is_wrong(arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["debias", *arguments, f"output_dir={tmp_path}"])
    assert message in " ".join(f"{capsys.readouterr().err} {stop.value.code}".split())
