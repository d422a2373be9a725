import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from featcal.core import storage
from featcal.core.errors import InputError, MissingExtraError, import_extra
from featcal.core.streams import stream


def first_draw(*key):
    return stream(*key).integers(2**63)


def test_a_stream_depends_on_values_and_not_on_their_type_or_order():
    plain = first_draw(0, "candidate", {"a": 100, "b": 0.5})
    assert plain == first_draw(0, "candidate", {"b": np.float64(0.5), "a": 100.0})
    assert plain != first_draw(1, "candidate", {"a": 100, "b": 0.5})
    assert plain != first_draw(0, "training", {"a": 100, "b": 0.5})
    assert plain != first_draw(0, "candidate", {"a": "100", "b": 0.5})


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_neighbouring_values_get_different_streams(value):
    assert first_draw(0, "c", value) != first_draw(0, "c", np.nextafter(value, np.inf))


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with storage.atomic_path(tmp_path / "a.txt") as partial:
            partial.write_text("ne")
            raise KeyboardInterrupt

    storage.write_text(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame({"=A1": ["=cmd()", " @x", "a=b"], "x": [-1.5, 2, 3], "y": [-1, "-a", 2]})
    storage.write_csv(tmp_path / "t.csv", table)
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines == ["'=A1,x,y", "'=cmd(),-1.5,-1", "' @x,2.0,'-a", "a=b,3.0,2"]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("{", "not valid JSON"),
        ("[]", "is not a thing file"),
        (json.dumps({"format": "thing"}), "no format version"),
        (json.dumps({"format": "thing", "version": 2}), "newer featcal"),
    ],
)
def test_a_newer_or_damaged_document_is_refused(tmp_path, content, reason):
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(InputError, match=reason):
        storage.read_json(tmp_path / "a.json", "thing", 1)


def test_a_missing_extra_gives_the_install_command():
    with pytest.raises(MissingExtraError, match=r'pip install "\.\[dask\]"'):
        import_extra("a_module_that_is_not_installed", "dask")
