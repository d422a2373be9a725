import datetime
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from featcal.core.errors import FeatcalWarning, InputError
from featcal.observed import apply_transform, load_observed, read_observed
from featcal.observed.options import Options, parse_options

ROOT = Path(__file__).parents[2]
RUNS = np.random.default_rng(2).normal(size=(12, 25))


def test_files_are_joined_in_natural_order_each_once(write, tmp_path):
    for index, run in enumerate(RUNS):
        write(pd.DataFrame([run]).to_csv(header=False, index=False), f"run{index}.csv")
    write("About these runs", "README.txt")
    for path in (tmp_path, f"{tmp_path}/run*.csv", [tmp_path, f"{tmp_path}/run1*"]):
        assert_array_equal(load_observed(path).runs, RUNS)


def test_one_run_a_file_must_be_said(write, tmp_path):
    for index, run in enumerate(RUNS[:3]):
        write(pd.DataFrame({"x": run}).to_csv(), f"run{index}.csv")
    with pytest.raises(InputError, match="layout=files"):
        load_observed(tmp_path)
    assert_array_equal(load_observed(tmp_path, layout="files").runs, RUNS[:3])
    assert_array_equal(load_observed(tmp_path, layout="wide").runs, RUNS[:3].ravel())


def test_files_are_matched_by_column_name(write, tmp_path):
    write("a,b\n1.5,2.5\n", "1.csv")
    write("B,A\n4.5,3.5\n", "2.csv")
    assert_array_equal(load_observed(tmp_path).runs, [[1.5, 2.5], [3.5, 4.5]])
    write("a,c\n1.5,2.5\n", "3.csv")
    with pytest.raises(InputError, match=r"3\.csv has the columns 'a', 'c'"):
        load_observed(tmp_path)
    write("a,b,c\n1.5,2.5,1\n", "3.csv")
    with pytest.raises(InputError, match=r"3\.csv have shape \(3,\).*1\.csv have \(2,\)"):
        load_observed(tmp_path)


def test_read_observed_warns_of_a_copied_file_and_logs_notes(write, tmp_path, caplog):
    for name in ("a.csv", "a copy.csv"):
        write(pd.DataFrame({"x": RUNS[0]}).to_csv(), name)
    with caplog.at_level(logging.INFO), pytest.warns(FeatcalWarning, match="same content"):
        read_observed(tmp_path, layout="wide")
    assert "Read 50 runs" in caplog.text


@pytest.mark.parametrize(
    ("path", "message"),
    [("nothing.csv", "does not exist"), ("no*.csv", "No file matches"), (3, "Give a path")],
)
def test_a_bad_path(path, message):
    with pytest.raises(InputError, match=message):
        load_observed(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windw": 3}, "Did you mean 'window'"),
        ({"transform": "logreturns"}, "Did you mean 'log_returns'"),
        ({"value_column": "prise"}, "Did you mean 'price'"),
        ({"value_column": 0}, "counted from 1"),
        ({"value_column": 3}, "has columns 1 to 2"),
        ({"step": "-1s"}, "positive number of seconds"),
        ({"hours": "9-16"}, "09:30-16:00"),
        ({"start": "01/02/2024"}, "1990-01-31"),
        ({"timezone": "New York"}, "America/New_York"),
        ({"encoding": "zip"}, "Unknown encoding"),
        ({"max_runs": 0}, "at least 1"),
        ({"max_gap": "1min"}, "max_gap does not apply .* layout=wide"),
        ({"transform": "log"}, r"line 3, column 2 \('size'\): '-1' is not positive"),
    ],
)
def test_a_bad_option(write, options, message):
    with pytest.raises(InputError, match=message):
        load_observed(write("price,size\n1.5,2\n2.5,-1\n"), **options)


@pytest.mark.parametrize(
    "spelling", [1800, "1800", "30min", "30 Minutes", "0.5h", datetime.timedelta(minutes=30)]
)
def test_durations(spelling):
    assert parse_options({"window": spelling}).window == 1800 * 10**9


def test_transforms():
    prices = [[100.0, 110.0, 110.0, 99.0]]
    assert_allclose(apply_transform(prices, "log_returns"), np.log([[1.1, 1, 0.9]]), rtol=1e-13)
    assert_allclose(apply_transform(prices, "returns"), [[0.1, 0, -0.1]])
    assert_array_equal(apply_transform(prices, "differences"), [[10, 0, -11]])
    with pytest.raises(InputError, match="run 1, value 2 is 0"):
        apply_transform([[1.0, 0.0]], "log_returns")
    with pytest.raises(InputError, match="at least 2 values"):
        apply_transform([1.0, 2.0], "returns")


def test_the_manual_lists_every_option_and_the_presets_parse():
    manual = (ROOT / "docs" / "own-data.md").read_text()
    assert [name for name in vars(Options()) if f"`{name}`" not in manual] == []
    for name in ("intraday", "daily"):
        preset = yaml.safe_load((ROOT / "conf" / "observed" / f"{name}.yaml").read_text())
        del preset["path"]
        assert parse_options(preset).transform == "log_returns"


def test_what_workers_import_is_light():
    code = (
        "import sys; from featcal.observed import parse_numbers, dependence_warning;"
        "print({'pandas', 'pyarrow', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
