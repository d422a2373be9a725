import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

RUNS = np.array([[1234.5, -2.25, 0.1], [4.0, 5.5, -6000.75], [0.7, 8e-9, 9.0]])
BODY = "1234.5,-2.25,0.1\n4.0,5.5,-6000.75\n0.7,8e-9,9.0\n"
CLEAN = "a,b,c\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ACCENTED = "Größe,Höhe,Maß\n" + BODY


def each_line(text, change):
    return "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


def with_column(name, cells):
    return each_line(CLEAN, lambda i, line: f"{[name, *cells][i]},{line}")


def from_numpy(**options):
    stream = io.StringIO()
    np.savetxt(stream, RUNS, **options)
    return stream.getvalue()


SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    "byte-order mark": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": ACCENTED.encode("cp1252"),
    "gbk": ("价格,数量,时间\n" + BODY).encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("6000", "6.000"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": each_line(
        GERMAN, lambda i, line: '"' + line.replace(";", '","') + '"'
    ),
    "spaces after commas": BODY.replace(",", ", "),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": each_line(CLEAN, lambda i, line: "  " + line.replace(",", "    ")),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Results, March\n\n" + GERMAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "title with commas": "Mid prices, by run, in cents\n" + CLEAN,
    "title without header": "Results\n" + BODY,
    "export details": "Exported,2024-01-31\nRuns,3\n" + CLEAN,
    "comments": '# a 5" pipe, twice\n' + CLEAN + "# end\n",
    "units": "a,b,c\n(s),[m],kg\n" + BODY,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "left margin": each_line(CLEAN, lambda i, line: "," + line),
    "totals": with_column("id", "123") + "Total,1239.2,3.25,-5991.65\n",
    "typographic minus": CLEAN.replace("-2", "\u22122"),
    "accountants' minus": CLEAN.replace("-2.25", "(2.25)").replace("-6000.75", "6000.75-"),
    "pandas": pd.DataFrame(RUNS).to_csv(),
    "pandas without index": pd.DataFrame(RUNS).to_csv(index=False),
    "pandas filtered": pd.DataFrame(RUNS, index=[7, 2, 40]).to_csv(),
    "pandas twice": pd.read_csv(io.StringIO(pd.DataFrame(RUNS).to_csv())).to_csv(),
    "times as names": pd.DataFrame(RUNS, columns=[0.5, 1.0, 1.5]).to_csv(),
    "dates as names": pd.DataFrame(RUNS, columns=pd.date_range("2024", periods=3)).to_csv(),
    "id": with_column("Run ID", ["11", "12", "17"]),
    "labels": with_column("who", ["r1", "r2", "r3"]),
    "dates": with_column("when", ["2024-01-02", "2024-01-03", "2024-01-04"]),
    "R": "a,b,c\n" + each_line(BODY, lambda i, line: f'"{i + 1}",{line}'),
    "savetxt": from_numpy(header="a b c"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_array(write, form):
    observed = load_observed(write(SAVED[form]))
    assert_array_equal(observed.runs, RUNS)
    assert observed.warnings == []


@settings(max_examples=40)
@given(
    arrays(np.float64, (3, 2), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
)
def test_every_double_survives_a_round_trip(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("trip") / "runs.csv"
    pd.DataFrame(values, columns=["a", "b"]).to_csv(
        path, index=False, sep=marks[0], decimal=marks[1]
    )
    assert_array_equal(load_observed(path, decimal=marks[1], index_column=False).runs, values)


def test_notes_say_what_was_skipped(write):
    notes = " ".join(load_observed(write("Title\n" + with_column("id", "123") + "# end\n")).notes)
    for part in ("1 line of titles", "1 comment line", "column 1 ('id')", "3 runs of 3 values"):
        assert part in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T\n\n" + CLEAN.replace("5.5", ""), r"line 5, column 2 \('b'\): the value is missing"),
        (BODY.replace("1234.5", ""), "line 1, column 1: the value is missing"),
        (BODY.replace("1234.5", "#N/A"), "line 1, column 1: the value is missing"),
        (BODY.replace("1234.5", "oops"), "line 1, column 1: 'oops' is not a number"),
        ("a,b,c\nNaN,NaN,NaN\n" + BODY, "line 2, column 1 .* missing"),
        (CLEAN.replace("9.0", "inf"), "line 4, column 3 .* not a finite number"),
        (CLEAN.replace(",5.5", ""), "line 3, column 3: the row has 2 values, and the header has 3"),
        (BODY.replace("5.5", "5.5,1"), "line 2, column 4: the row has 4 values"),
        (BODY.replace(",0.1", ""), "line 1, column 3: the row has 2 values"),
        (GERMAN.replace("5,5", "5.5"), "line 3, column 2 .* with ',' as the decimal mark"),
        (CLEAN.replace("5.5", '"5.5'), "line 3, column 2: the quote .* is never closed"),
        ("a,b\n1 kg,2.5\n3 kg,4.5\n", "line 2, column 1 .* not a number"),
        ("a,b\nTrue,2.5\nFalse,4.5\n", "line 2, column 1 .* not a number"),
        ("x\ty\n1.234\t2.345\n3.456\t4.567\n5,5\t1\n", "line 2, column 1 .* decimal=point"),
        ("a,b,c\n", "no rows of data"),
        ("", "holds no data"),
        ('{"runs": [1, 2]}', "JSON"),
        ("time,value\n0,1.5\n1,2.5\n0,3.5\n1,4.5\n", "Set run_column"),
    ],
)
def test_a_fault_is_named_with_its_place(write, text, message):
    with pytest.raises(InputError, match=r"data\.csv.*" + message):
        load_observed(write(text))


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("0,1,2\n3,1,4\n1,5,9\n", "header", {True: (2, 3), False: (3, 3)}),
        ("0\n1.5\n2.5\n", "header", {True: (2,), False: (3,)}),
        ("0,1.5\n1,2.5\n2,0.5\n", "index_column", {1: (3,), False: (3, 2)}),
        ("seed,a,b\n1,2.5,3\n1,0.5,4\n7,1.5,2\n", "index_column", {"seed": (3, 2), False: (3, 3)}),
        ("wait\n1,5\n2,25\n7\n", "decimal", {"comma": (3,)}),
        ("1,5\n2,25\n", "separator", {"comma": (2, 2)}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(write, text, option, readings):
    with pytest.raises(InputError, match=f"{option}="):
        load_observed(write(text))
    for value, shape in readings.items():
        assert load_observed(write(text), **{option: value}).runs.shape == shape


def test_a_mark_before_three_digits_is_never_guessed(write):
    path = write("a;b\n1.234;5\n6;7.125\n")
    with pytest.raises(InputError, match=r"line 2, column 1 .* decimal=point or decimal=comma"):
        load_observed(path)
    assert load_observed(path, decimal="point").runs[0, 0] == 1.234
    assert load_observed(path, decimal=",").runs[0, 0] == 1234


def test_runs_in_columns(write):
    frame = pd.DataFrame(RUNS.T, columns=["Run 1", "Run 2", "Run 3"]).rename_axis("Time")
    assert_array_equal(load_observed(write(frame.to_csv())).runs, RUNS)
    other_names = write(frame.set_axis(list("xyz"), axis=1).to_csv())
    with pytest.raises(InputError, match="layout=columns"):
        load_observed(other_names)
    assert_array_equal(load_observed(other_names, layout="columns").runs, RUNS)


def test_chosen_columns_rows_and_runs(write):
    path = write("9,9\n" + CLEAN)
    runs = load_observed(path, skip_rows=1, value_column=["C", 1], every=2, max_runs="2").runs
    assert_array_equal(runs, RUNS[::2, [2, 0]])
    assert_array_equal(load_observed(path, skip_rows=1, value_column="b").runs, RUNS[:, 1])


def test_what_may_be_scrambled_or_missing_gets_a_warning(write):
    assert "out of order" in load_observed(write("t1,t10,t2\n" + BODY)).warnings[0]
    assert "line 3 is blank" in load_observed(write("x\n1.5\n\n2.5\n")).warnings[0]
