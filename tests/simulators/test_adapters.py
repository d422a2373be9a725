import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import featcal
from featcal import InputError, SimulatorError
from featcal.simulators import ExternalProgram, RecordedRuns, external
from featcal.simulators.protocol import as_simulator, simulate
from tests.toys import means, observed_gaussian


def rng():
    return np.random.default_rng(0)


def test_a_one_run_function_equals_its_batch_form_even_if_it_reuses_a_buffer():
    buffer = np.empty(4)

    def one_run(params, rng, scale=1.0):
        return rng.standard_normal(out=buffer)

    runs = simulate(as_simulator(one_run), {}, 5, rng())
    np.testing.assert_array_equal(runs, rng().standard_normal((5, 4)))


@pytest.mark.parametrize("simulator", [lambda params: 0, lambda params, n: 0, 3, ExternalProgram])
def test_what_is_no_simulator_is_refused(simulator):
    with pytest.raises(InputError, match="simulator"):
        as_simulator(simulator)


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        (None, "returned None"),
        ([1.0, np.nan], "NaN in 1 of 2"),
        ([1.0, np.inf], "infinite"),
        (np.ma.array([1.0, 2.0], mask=[0, 1]), "NaN"),
        ([1.0], r"asked for 2 runs.*\(1,\)"),
        ([[1.0], [1.0, np.nan]], "NaN in 1 of 2"),
        (["1", "2"], "array of numbers"),
        ([1j, 2], "array of numbers"),
    ],
)
def test_bad_output_names_its_fault(output, reason):
    with pytest.raises(SimulatorError, match=reason):
        simulate(lambda params, n, rng: output, {}, 2, rng())


def program(tmp_path, source, *arguments, **options):
    (tmp_path / "p.py").write_text(f"import json, sys, time\n{source}")
    return ExternalProgram([sys.executable, "-S", tmp_path / "p.py", *arguments], **options)


@pytest.mark.parametrize(
    ("source", "arguments"),
    [
        ("print(sys.argv[1], sys.argv[2][7:])", ["{a}", "--seed={seed}"]),
        ("r = json.load(sys.stdin); print([r['params']['a'], r['seed']])", []),
        ("r = json.loads(sys.argv[1]); print(r['params']['a']); print(r['seed'])", ["{json}"]),
        (
            "r = json.load(open(sys.argv[1])); print('chatter')\n"
            "print(r['params']['a'], r['seed'], sep=',', file=open(sys.argv[2], 'w'))",
            ["{input}", "{output}"],
        ),
    ],
)
def test_a_program_gets_exact_parameters_and_a_new_seed_for_each_run(tmp_path, source, arguments):
    runs = program(tmp_path, source, *arguments)({"a": 0.1 + 0.2}, 3, rng())
    assert runs[:, 0].tolist() == [0.1 + 0.2] * 3
    assert runs[:, 1].tolist() == (1 + rng().choice(2**31 - 1, 3, replace=False)).tolist()


def test_a_parameter_stays_one_argument_and_never_meets_a_shell(tmp_path):
    text = f"a b; touch {tmp_path}/ran $(id) {{seed}}"
    simulator = program(tmp_path, "print(len(sys.argv), len(sys.argv[1]))", "{name}", "{seed}")
    assert simulator({"name": text}, 1, rng()).tolist() == [[3, len(text)]]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "arguments", "reason"),
    [
        ("sys.exit('no licence')", [], "exit code 1: no licence"),
        ("time.sleep(1000)", [], "timed out after 2 s"),
        ("pass", ["{output}"], "did not write its output file"),
        ("print('1 oops')", [], "oops"),
        ("pass", ["{seed}"], r"has no \{a\}"),
        ("pass", ["{aa}"], "Did you mean 'a'"),
    ],
)
def test_a_failing_program_says_why(tmp_path, source, arguments, reason):
    with pytest.raises(featcal.FeatcalError, match=reason):
        program(tmp_path, source, *arguments, timeout=2)({"a": 1}, 1, rng())


def test_editing_a_program_changes_its_fingerprint(tmp_path):
    before = program(tmp_path, "print(1)").fingerprint()
    assert program(tmp_path, "print(1)").fingerprint() == before
    assert program(tmp_path, "print(2)").fingerprint() != before


def test_a_missing_program_is_refused_at_once():
    with pytest.raises(InputError, match="Cannot find the program"):
        ExternalProgram("./no-such-program {seed}")


@pytest.fixture
def recorded(tmp_path):
    samples = {0: rng().normal(0, 1, 60), 2: rng().normal(2, 1, 40)}
    rows = []
    for mu, sample in samples.items():
        for number, value in enumerate(sample):
            (tmp_path / f"{mu}-{number}.txt").write_text(f"{float(value)!r}\n")
            rows.append({"File": f"{mu}-{number}.txt", "mu": mu, "seed": number})
    pd.DataFrame(rows).to_csv(tmp_path / "parameters.csv", index=False)
    return tmp_path, samples


def test_recorded_runs_are_all_used_and_give_scipys_test(recorded):
    folder, samples = recorded
    observed = observed_gaussian()
    table = featcal.calibrate(RecordedRuns(folder), observed, workers=1).table
    assert table[["mu", "n_simulations"]].values.tolist() == [[0, 60], [2, 40]]
    expected = [stats.ks_2samp(observed, sample).pvalue for sample in samples.values()]
    assert table["eligible"].tolist() == [expected[0] > 0.05, False]
    np.testing.assert_allclose(table["p_value"], expected, rtol=1e-6)


def test_a_file_may_hold_many_runs(tmp_path):
    runs = rng().normal(size=(50, 3))
    np.save(tmp_path / "a.npy", runs[:20])
    np.save(tmp_path / "b.npy", runs[20:])
    table = pd.DataFrame({"file": ["a.npy", "b.npy"], "mu": 0})
    batches = RecordedRuns(tmp_path, table, each_file="runs").batches({"mu": 0}, 45)
    np.testing.assert_array_equal(np.concatenate(list(batches)), runs[:45])


def test_recorded_runs_that_are_damaged_or_absent_fail_their_candidate(recorded):
    folder, _ = recorded
    (folder / "2-7.txt").write_text("nan\n")
    result = featcal.calibrate(RecordedRuns(folder), observed_gaussian(), means(0, 2, 5), workers=1)
    assert result.table["status"].tolist() == ["ok", "failed", "failed"]
    assert "2-7.txt" in result.table["reason"][1]


def test_recorded_runs_are_never_trained_on_or_counted_twice(recorded):
    folder, _ = recorded
    with pytest.raises(featcal.FeatcalError, match="cannot be simulated afresh"):
        featcal.calibrate(RecordedRuns(folder), observed_gaussian(), None, "regressor", workers=1)
    with pytest.raises(InputError, match="Rows 1 and 2 name the same file"):
        RecordedRuns(folder, pd.DataFrame({"file": ["0-0.txt", "./0-0.txt"], "mu": 0}))


def test_a_windows_command_keeps_its_backslashes(monkeypatch):
    command = r'C:\tools\sim.exe "D:\my data\a.csv" \\host\share --say=\"hi\" {rate}'
    monkeypatch.setattr(external, "_ON_WINDOWS", True)
    words = [r"C:\tools\sim.exe", r"D:\my data\a.csv", r"\\host\share", '--say="hi"', "{rate}"]
    assert external._split(command) == words
    monkeypatch.setattr(external, "_ON_WINDOWS", False)
    assert external._split(r"./sim a\ b") == ["./sim", "a b"]
    with pytest.raises(InputError, match="No closing quotation"):
        ExternalProgram("./sim O'Neil")
