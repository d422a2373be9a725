import numpy as np
import pytest
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import parse_numbers, read_run


@pytest.mark.parametrize(
    ("text", "run"),
    [
        ("0", 0.0),
        ("time\n2.5\n", 2.5),
        ("0\n1.5\n2\n", [0, 1.5, 2]),
        ("0 1 2\n", [0, 1, 2]),
        ("3,4\n", [3, 4]),
        ("time,cost\n2.5,7\n", [2.5, 7]),
        ("time,wait\n0,1.5\n0.5,2.5\n", [1.5, 2.5]),
        ("t,served,wait\n0,1,1.5\n1,2,2.5\n2,3,0\n", [[1, 2, 3], [1.5, 2.5, 0]]),
        ("0,1,2\n4,5,7\n", [[0, 1, 2], [4, 5, 7]]),
    ],
)
def test_one_runs_file(write, text, run):
    assert_array_equal(read_run(write(text)), np.array(run, float), strict=True)


def test_one_run_as_an_array(tmp_path):
    np.save(tmp_path / "run.npy", np.ones((1, 2, 3), np.int8))
    assert_array_equal(read_run(tmp_path / "run.npy"), np.ones((2, 3)), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "0.1 -2e3\n3 4",
        "# seed 1\r\n0.1, -2000,\r\n\r\n3,4\r\n",
        "a\tb\n0.1\t-2.0D+03\n3\t4\n",
        "0,1;-2000\n3;4\n",
        "[0.1, -2000]\n[3, 4]\n",
        "[1] 0.1 -2000\n[1] 3 4\n",
    ],
)
def test_what_programs_print(text):
    assert_array_equal(parse_numbers(text, "out"), [[0.1, -2000], [3, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 x", "out, line 2, column 2: 'x' is not a number"),
        ("nan\n1", "out, line 1, column 1: 'nan' is not a finite number"),
        ("1,,2", "out, line 1, column 2"),
        ("1 2\n\n3", "out, line 3 has 1 value, and line 1 has 2"),
        ("\n", "out holds no numbers"),
    ],
)
def test_faults_in_what_programs_print(text, message):
    with pytest.raises(InputError, match=message):
        parse_numbers(text, "out")


def test_tabs_and_spaces_under_a_header_of_spaces(write):
    days = [*range(25, 32), *range(1, 11)]
    rows = "".join(f"1999 {7 + (day < 20):02} {day:02}\t{at}.5\t7\n" for at, day in enumerate(days))
    path = write(f" 12.5\n 3000\nYear Month Day flow(m3/s) gauge\n{rows}")
    assert_array_equal(read_run(path, value_column="flow"), np.arange(17) + 0.5)
