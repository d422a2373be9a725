import numpy as np
import pytest

from featcal.realism import stylized_facts
from featcal.report import plot_memory, write_report
from tests.realism.series import garch, ticks
from tests.report.results import Parsed

pytestmark = pytest.mark.filterwarnings("error")

MID = ticks(np.random.default_rng(0), 6, 400)


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        (np.stack([MID - 1, MID + 1], axis=1), "The mean spread is 2."),
        (np.full(11, 5.0), "undefined"),
    ],
)
def test_the_page_shows_the_facts(tmp_path, runs, expected):
    page = Parsed(write_report(stylized_facts(runs), tmp_path / "report.html", figures=tmp_path))
    assert expected in page.text
    assert (tmp_path / "tails.png").exists()
    assert (tmp_path / "spread.png").exists() == (runs.ndim == 3)


def test_the_plot_draws_the_table():
    result = stylized_facts(garch(np.random.default_rng(1), 5, 500))
    drawn = plot_memory(result).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, result.table.query("fact == 'volatility clustering'")["mean"])
