import numpy as np
import pytest

from featcal.core.errors import InputError
from featcal.report import write_report
from featcal.report.robust import build_page, plot_fit, plot_optimisation
from featcal.robust import RobustResult
from tests.robust.reference import calibrate, observed_runs, shifted
from tests.robust.test_analyses import STORED

pytestmark = pytest.mark.filterwarnings("ignore::featcal.core.errors.FeatcalWarning")
ODD = r"<b>$\frac$"


def titles(result):
    return list(build_page(result).sections)


def test_the_fit_shows_the_weighted_distribution_at_the_observed_values():
    result = calibrate()
    best = result.records[result.table["statistic"].idxmin()]
    runs = shifted(dict(zip("ab", result.evidence.points[0].T, strict=True)), best)[:, 0]
    x, weighted = (values[:-1] for values in plot_fit(result).axes[0].lines[-1].get_data())
    np.testing.assert_array_equal(x, np.sort(observed_runs()[:, 0]))
    np.testing.assert_allclose(weighted, (runs <= x[:, None]) @ result.evidence.best_weights)


def test_sections_follow_what_the_result_holds():
    assert {"Bounds", "Reliability", "Optimised design"} < set(titles(RobustResult.load(STORED)))
    assert titles(calibrate(candidates=[{"shift": 9}])) == [
        "Test",
        "Candidates",
        "To repeat this run",
    ]
    assert titles(calibrate(lambda inputs, params: 1 / 0))[:2] == ["Failures", "Candidates"]
    with pytest.raises(InputError, match="optimise_design"):
        plot_optimisation(calibrate())


def test_users_names_stay_text(tmp_path):
    def model(inputs, params):
        return shifted(inputs, {"shift": params[ODD]})

    def requirements(inputs, params, design):
        return {ODD: inputs["a"] - design[ODD]}

    box = {"a": (0, 1), "b": (0, 1), ODD: [ODD, "plain"]}
    result = calibrate(model, candidates=[{ODD: 0.9}, {ODD: 1.0}, {ODD: 3}], inputs=box)
    result.assess_reliability(requirements, {ODD: 0.3}, workers=1)
    result.optimise_design(requirements, {ODD: 0.3}, iterations=1, workers=1)
    result.vary_data_size([10], repeats=1, workers=1)
    page = write_report(result, tmp_path / "report.html").read_text()
    assert "<b>$" not in page
    assert "&lt;b&gt;$" in page
