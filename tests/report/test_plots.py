"""What the plots draw, read back from their artists."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from featcal import report
from featcal.calibration.space import Space
from featcal.core.errors import InputError
from featcal.report.panels import log_ticks, panel_grid, plain_ticks, shared_bins, shares
from featcal.report.style import ELIGIBLE, REJECTED, TRUTH, as_text, new_figure
from tests.report.results import bowl, make_result

pytestmark = pytest.mark.filterwarnings("error")


def points(axes, colour):
    drawn = [line.get_xydata() for line in axes.lines if line.get_color() == colour]
    return [point for point in np.concatenate(drawn).tolist() if not np.isnan(point).any()]


def labels(axis):
    return [
        label
        for label in axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
        if label
    ]


def test_the_pair_plot_puts_each_candidate_in_its_place():
    space = Space({"a": (0, 4), "b": (1e-3, 10, "log")})
    candidates = {"a": [1, 2, 3], "b": [0.01, 0.1, 10], "fixed": 7}
    result = make_result(candidates, [0.5, 2, 1], space=space, truth={"a": 1.5, "b": 1})
    [axes] = report.plot_set(result).axes
    assert points(axes, ELIGIBLE) == [[1, -2], [3, 1]]
    assert points(axes, REJECTED) == [[2, -1]]
    assert points(axes, TRUTH) == [[1.5, 0]]
    assert labels(axes.yaxis) == ["0.001", "0.01", "0.1", "1", "10"]


def test_of_many_parameters_the_most_constrained_are_paired():
    result = bowl(3000, dict.fromkeys("abcdefghi", (0, 1)))
    result.parameters = result.parameters[::-1]
    named = {
        text
        for axes in report.plot_set(result).axes
        for text in (axes.get_xlabel(), axes.get_ylabel())
    }
    assert len(named - {""}) == 6
    assert {"a", "b", "c"} < named
    [zoomed] = report.plot_set(result, parameters=["a", "b"], zoom=True).axes
    assert 0.2 < zoomed.get_xlim()[0] < result.eligible["a"].min()


@pytest.mark.parametrize(
    "values", [["x", "y"], [True, False], [[1, 2], [3]], [None, 1], [1, np.inf]]
)
def test_any_value_has_a_place_on_an_axis(values):
    result = make_result({"v": np.array(values, dtype=object)}, [2, 0.5], truth={"v": values[1]})
    [axes] = report.plot_ranges(result).axes
    assert points(axes, ELIGIBLE) == points(axes, TRUTH) == [[1, 0]]


@pytest.mark.parametrize("largest", [3, 1e6])
def test_only_eligible_statistics_are_drawn_under_the_threshold(largest):
    result = make_result({"a": [1, 2, 3, 4]}, [0, 2, largest, np.inf], threshold=2)
    for figure in (report.plot_statistics(result), report.plot_statistic_by_parameter(result)):
        [axes] = figure.axes
        threshold = next(line for line in axes.lines if line.get_linestyle() == "--").get_ydata()[0]
        (_, zero), (_, equal) = points(axes, ELIGIBLE)
        (_, finite), (_, infinite) = points(axes, REJECTED)
        assert (
            axes.get_ylim()[0] <= zero < equal == threshold < finite < infinite < axes.get_ylim()[1]
        )


def test_differing_thresholds_are_drawn_as_ratios():
    result = make_result({"a": [1, 2]}, [3, 3], threshold=np.array([6, 2]))
    [axes] = report.plot_statistics(result).axes
    assert (points(axes, ELIGIBLE), points(axes, REJECTED)) == ([[1, 0.5]], [[2, 1.5]])


def test_without_thresholds_the_statistics_are_still_drawn():
    result = make_result({"a": [1, 2]}, [0.5, 3])
    result.table["threshold"] = np.nan
    [axes] = report.plot_statistics(result).axes
    assert (points(axes, ELIGIBLE), points(axes, REJECTED)) == ([[1, 0.5]], [[2, 3]])
    assert axes.get_ylim()[1] > 3


def test_faults_show_the_chosen_candidate_beside_the_observed_feature():
    result = make_result({"a": [1, 2, 3]}, [0.5, 2, 3])
    result.evidence.candidates[2].feature_indices = [1, 0]
    axes = report.plot_faults(result, candidates=[3]).axes[0]
    simulated, observed = (patch.get_data() for patch in axes.patches)
    for drawn, values in (
        (simulated, result.evidence.candidates[2].features[:, 0]),
        (observed, result.evidence.observed_features[:, 1]),
    ):
        np.testing.assert_allclose(drawn.values, np.histogram(values, drawn.edges)[0] / 40)
    assert axes.get_xlabel() == "spread"


def test_a_long_run_keeps_its_spikes():
    result = make_result({"a": [1]}, [0.5], shape=(10_001,))
    result.evidence.observed_runs[0, -1] = 99
    drawn = report.plot_runs(result).axes[0].lines[0].get_xydata()
    assert len(drawn) <= 4000
    assert drawn[-1].tolist() == [10_001, 99]


@pytest.mark.parametrize(
    "fact", ["kurtosis", "tail_index", "return_volatility_correlation", "spread"]
)
def test_every_fact_shows_in_a_notebook(fact):
    result = make_result({"a": [1, 2]}, [0.5, 2], shape=(2, 300), series="quotes")
    figure = report.plot_stylized_fact(result, fact)
    assert [axes.get_title("left") for axes in figure.axes] == ["Candidate 1", "Candidate 2"]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda result: report.plot_set(result, parameters=["nu"]), "Unknown parameter 'nu'"),
        (lambda result: report.plot_runs(result, candidates=[0]), "It kept: 1"),
        (report.plot_faults, "no runs of a rejected"),
        (report.plot_realism, "no stylized facts"),
        (report.plot_training, "not trained"),
    ],
)
def test_a_plot_with_nothing_to_show_says_why(plot, message):
    with pytest.raises(InputError, match=message):
        plot(make_result({"mu": [1]}, [0.5]))


@given(st.lists(st.text() | st.text("$\\^_{x"), max_size=4).map("".join))
def test_any_name_can_be_laid_out(name):
    text = NAME_AXES.set_title(as_text(name))
    assert np.isfinite(text.get_window_extent().width)


NAME_AXES = new_figure()[1][0, 0]
TICK_AXES = panel_grid(1, 1, height=3)[1][0]


@given(low=st.floats(-14, 14), width=st.floats(1e-6, 20), logarithmic=st.booleans())
def test_tick_labels_say_where_they_stand(low, width, logarithmic):
    axis, ends = TICK_AXES.yaxis, (low, low + width)
    if logarithmic:
        log_ticks(axis, *ends, 5)
    else:
        ends = (10 ** ends[0], 10 ** ends[1])
        plain_ticks(axis)
    TICK_AXES.set_ylim(ends)
    read = [float(label.replace(",", "")) for label in labels(axis)]
    assert len(read) >= 2
    positions = [math.log10(value) for value in read] if logarithmic else read
    assert positions == pytest.approx(
        axis.get_majorticklocs(), abs=1e-3 * (ends[1] - ends[0]), rel=0
    )


def test_values_on_a_lattice_get_a_bin_each():
    values = np.repeat([0.01, 0.02, 0.04], [50, 30, 20])
    assert shares(values, shared_bins([values], 12)).tolist() == [0.5, 0.3, 0, 0.2]
    assert shares(np.full(5, 1e30), shared_bins([np.full(5, 1e30)], 30)).max() == 1
