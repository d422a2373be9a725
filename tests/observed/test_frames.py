import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from featcal.core import storage
from featcal.core.errors import InputError
from featcal.observed import read_table

FRAME = pd.DataFrame(
    {
        "policy": ["first, then last", "none", "total"],
        "agents": [100, 2500, -3],
        "rate": [0.1 + 0.2, 1e-14, 2.0],
        "warm": [True, False, True],
        "code": ["007", "010", "123"],
    }
)


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(index=False),
        FRAME.to_csv(),
        ("Candidates\n\n" + FRAME.to_csv(sep=";", decimal=",")).encode("utf-16"),
        FRAME.set_axis([4, 1, 9]).to_parquet(),
    ],
    ids=["clean", "index", "spreadsheet", "parquet"],
)
def test_each_column_keeps_its_type(write, content):
    assert_frame_equal(read_table(write(content)), FRAME, check_exact=True)


def test_large_integers_mixed_categories_and_lone_words(write):
    frame = read_table(write("seed,size\n9007199254740993,auto\n1,2\n2,0.5\n"))
    assert frame.to_dict("list") == {"seed": [2**53 + 1, 1, 2], "size": ["auto", 2, 0.5]}
    assert read_table(write("mode\nfast lane\n#2\nslow\n"))["mode"].tolist() == [
        "fast lane",
        "#2",
        "slow",
    ]
    assert read_table(write("a,b\nx,y\nz,w\n")).to_dict("list") == {
        "a": ["x", "z"],
        "b": ["y", "w"],
    }


def test_a_written_table_reads_back(tmp_path):
    frame = pd.DataFrame({"rule": ["=1+1", "-x"], "n": [1, 2]})
    storage.write_csv(tmp_path / "a.csv", frame)
    assert_frame_equal(read_table(tmp_path / "a.csv"), frame)


def test_known_names_set_the_spelling(write):
    frame = read_table(write("Num Value,K,k\n1,2,3\n"), known_names=["num_value", "K", "k"])
    assert list(frame) == ["num_value", "K", "k"]


def test_missing_numbers_and_a_missing_header_must_be_allowed(write):
    with pytest.raises(InputError, match=r"line 3, column 2 \('b'\): the value is missing"):
        read_table(write("a,b\n1,2.5\n3,\n"))
    assert np.isnan(read_table(write("a,b\n1,2.5\n3,\n"), allow_missing=True).b[1])
    with pytest.raises(InputError, match="has no header"):
        read_table(write("1.5\n2.5\n"))
    assert read_table(write("1.5\n2.5\n"), header=False).column_1.tolist() == [1.5, 2.5]


def test_a_code_page_is_never_guessed(write):
    path = write("city,n\nЮля,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2, column 1 .* set encoding"):
        read_table(path)
    assert read_table(path, encoding="cp1251").city[0] == "Юля"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4\n5,6O\n", "line 4, column 2 .* not a number"),
        ("a,a\n1,2\n", "repeats an earlier name"),
        ("a,b\n1,5%\n2,7%\n", "with a unit"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text))


def test_spaces_after_commas_and_rows_of_words_are_plain_data(write):
    ragged = read_table(write("gap, work\n1.25, 0.5\n, 2.25\n, 0.625\n"), allow_missing=True)
    assert_frame_equal(
        ragged, pd.DataFrame({"gap": [1.25, None, None], "work": [0.5, 2.25, 0.625]})
    )
    assert read_table(write("a,b,c\nx,auto,auto\ny,1,2\n")).b.tolist() == ["auto", 1]
