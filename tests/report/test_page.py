"""The machinery that all reports share."""

import numpy as np
import pandas as pd
import pytest

from featcal.report import calibration, write_report
from featcal.report.page import Page, Plot, Table, Text
from featcal.report.style import blank_figure
from featcal.report.tables import lay_out
from tests.report.results import Parsed, make_result


@pytest.fixture
def write(tmp_path, monkeypatch):
    def write_blocks(*blocks):
        page = Page("title", ["headline"], [], {"section": list(blocks)}, [])
        monkeypatch.setattr(calibration, "build_page", lambda result: page)
        return write_report(make_result({"a": [1]}, [0.5]), tmp_path / "report.html")

    return write_blocks


def test_cells_are_rounded_to_read_and_exact_to_sort():
    values = [0.123456, 123456.7, 1.67e-12, -np.inf, np.nan, None, True, 2**60, [1], "=1"]
    grid = lay_out(Table(pd.DataFrame({"value": pd.Series(values, dtype=object)})))
    assert [(cell.text, cell.key) for [cell] in grid.rows] == [
        ("0.1235", "0.123456"),
        ("123,457", "123456.7"),
        ("1.67e-12", "1.67e-12"),
        ("-∞", "-Infinity"),
        ("", None),
        ("", None),
        ("yes", None),
        (f"{2**60:,}", str(2**60)),
        ("[1]", None),
        ("=1", None),
    ]


def test_heavy_pictures_and_long_texts_still_fit_in_5_mb(write):
    plots = []
    for seed in range(3):
        figure = blank_figure((10, 8))
        figure.figimage(np.random.default_rng(seed).integers(0, 256, (1040, 1300, 3), np.uint8))
        plots.append(Plot(figure, "noise"))
    table = Table(pd.DataFrame({"reason": ["<&>" * 5000] * 2000}), rest="all.csv")
    path = write(*plots, table, table, Text("x" * 10**7))
    assert path.stat().st_size < 5_000_000
    page = Parsed(path)
    assert page.count("img") == 3
    assert "of 2,000 rows are shown; all.csv holds them all" in page.text


def test_code_spans_are_escaped_too(write):
    page = Parsed(write(Text("run `<b>x</b>` or ` alone \udcff")))
    assert "run <b>x</b> or ` alone" in page.text
    assert (page.count("code"), page.count("b")) == (1, 0)
