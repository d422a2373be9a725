import numpy as np
import pandas as pd
import pytest

from featcal.core.errors import InputError
from featcal.report import plot_comparison, write_comparison
from tests.report.results import bowl, make_result

pytestmark = pytest.mark.filterwarnings("error")

CANDIDATES = {"=cmd": [1, 2, 3], "rule": ["a", "b", "c"]}
TRUTH = {"=cmd": 1, "rule": "a"}
RESULTS = {
    "$x^$": make_result(CANDIDATES, [0.5, 0.9, 4], truth=TRUTH),
    "=1+1": make_result(CANDIDATES, [2, np.nan, np.inf], truth=TRUTH),
}


def test_the_table_has_a_row_for_each_run(tmp_path):
    table = write_comparison(RESULTS, tmp_path)
    assert table[["eligible", "failed", "truth", "eligible_candidates"]].to_numpy().tolist() == [
        [2, 0, "eligible", "1 2"],
        [0, 1, "rejected", ""],
    ]
    assert table.loc[0, ["=cmd_low", "=cmd_high", "rule_values"]].tolist() == [1, 2, "a, b"]
    stored = pd.read_csv(tmp_path / "comparison.csv")
    assert stored["run"].tolist() == ["$x^$", "'=1+1"]
    assert "'=cmd_low" in stored
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_shared_candidates_get_a_cell_each():
    cells = [text.get_text() for text in plot_comparison(RESULTS).axes[0].texts]
    assert cells == ["0.5", "0.9", "4.0", "2.0", "", ">99", "2 of 3", "0 of 3, 1 failed"]


def test_other_candidates_get_a_bar_each():
    many = bowl(500, {"a": (0, 1)})
    bars = plot_comparison({**RESULTS, "many": many}).axes[0].patches
    assert [bar.get_width() for bar in bars] == [2, 0, len(many.eligible)]


@pytest.mark.parametrize("results", [{}, list(RESULTS.values()), {"a": 1}])
def test_anything_else_is_refused(results, tmp_path):
    with pytest.raises(InputError, match="mapping from labels"):
        write_comparison(results, tmp_path)
