import numpy as np
import pandas as pd
import pytest

from featcal.report import write_report
from featcal.report.discrepancy import plot_design, plot_discrepancy, plot_intervals, plot_widths
from tests.discrepancy.examples import learn, limits, observe


def drawn_limits(axes):
    segments = np.concatenate([collection.get_segments() for collection in axes.collections])
    return segments[np.argsort(segments[:, 0, 0]), :, 1]


def test_the_plots_draw_the_numbers_of_the_table():
    result = learn(design={"x": [*np.linspace(0, 1, 8), 1.2]})
    np.testing.assert_allclose(drawn_limits(plot_intervals(result).axes[0]), limits(result))
    gaps = limits(result) - result.table[["simulated_mean"]].to_numpy()
    np.testing.assert_allclose(drawn_limits(plot_discrepancy(result).axes[0]), gaps)
    labels = [text.get_text() for text in plot_intervals(result).legends[0].get_texts()]
    assert "95% interval, extrapolated" in labels


def test_widths_stay_with_their_points_when_the_design_is_unsorted():
    result = learn(design={"x": [1.5, 0.3, 1.5, -0.2]})
    line = plot_widths(result).axes[0].lines[1]
    drawn = dict(zip(*line.get_data(), strict=True))
    assert [drawn[x] for x in result.table["x"]] == pytest.approx(np.diff(limits(result))[:, 0])


def test_a_second_variable_makes_panels_unless_its_values_are_scattered():
    layers = pd.concat([observe(seed=k).assign(shift=k) for k in range(3)])
    result = learn(layers, output="y")
    assert [axes.get_title() for axes in plot_intervals(result).axes] == [
        f"shift = {k}" for k in range(3)
    ]
    assert len(plot_design(result).axes[0].lines[0].get_xdata()) == 24
    scattered = observe(30, 1).assign(z=np.random.default_rng(0).random(30))
    assert "ranked" in plot_intervals(learn(scattered, output="y")).axes[0].get_xlabel()


def test_names_stay_text_and_a_result_without_intervals_still_has_a_report(tmp_path):
    name = r"<b>$\cost$</b>"
    observed = {name: ["$a^$", "<i>"], "x": [0, 1], "$_$": [1.0, 2.0]}
    page = write_report(learn(observed), tmp_path / "report.html").read_text("utf-8")
    assert "No design point has an interval" in page
    assert "&lt;b&gt;" in page
    assert name not in page
