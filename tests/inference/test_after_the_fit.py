"""What a fit answers without new runs: its posterior, and what it pins down."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import featcal
from featcal import FeatcalWarning, InputError
from featcal.cli.main import main
from featcal.report import plot_corner
from tests.inference.models import QUIET

NOISE = 0.2


def sums(params, n, rng):
    return rng.normal([params["a"] + params["b"], params["c"] ** 2], NOISE, (n, 2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, space = tmp_path_factory.mktemp("fit"), dict.fromkeys("abc", (-3, 3))
    featcal.infer(sums, np.array([0.0, 4.0]), space, 4000, output_dir=folder, report=False, **QUIET)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return featcal.load_result(folder)


def test_the_posterior_keeps_both_modes_and_the_ridge(result):
    draws = result.posterior(2000)
    assert (list(draws), draws.attrs["guarantee"]) == (["a", "b", "c"], "approximate")
    assert 1500 < draws.attrs["effective_size"] <= 2000
    # The likelihood's own error, from some hundred runs a mode, outweighs that of the draws.
    assert (draws["c"] > 0).mean() == pytest.approx(0.5, abs=0.15)
    for values, mean in ((draws["a"] + draws["b"], 0), (draws["c"] ** 2, 4)):
        assert values.mean() == pytest.approx(mean, abs=0.4 * NOISE)
        assert values.std() == pytest.approx(NOISE, rel=0.3)
    assert_frame_equal(draws, result.posterior(2000))


def test_the_posterior_widens_with_the_critical_value_and_never_narrows(result):
    def spread(factor):
        ends = result.ends.assign(level=factor * stats.norm.isf(0.025))
        draws = replace(result, ends=ends).posterior(2000)
        return (draws["a"] + draws["b"]).std()

    assert [spread(0.5), spread(1.3)] == pytest.approx(spread(1) * np.array([1, 1.3]), rel=0.1)


def test_a_prior_settles_what_the_data_cannot_and_a_conflict_is_said(result):
    draws = result.posterior(1000, {"a": stats.norm(1, 0.1), "c": stats.uniform(0, 3)})
    assert draws["c"].min() > 0
    assert draws["b"].mean() == pytest.approx(-1, abs=0.1)
    assert draws["b"].std() == pytest.approx(np.hypot(0.1, NOISE), rel=0.3)
    with pytest.warns(FeatcalWarning, match="prior conflicts with the data"):
        result.posterior(100, dict.fromkeys("ab", stats.norm(2, 0.001)))
    with pytest.raises(InputError, match="no weight to any point"):
        result.posterior(100, {"c": stats.uniform(2.9999, 1e-9)})


def test_the_flat_combination_is_named(result):
    assert result.correlations().loc["a", "b"] < -0.9
    weights = result.directions().loc[1, ["a", "b", "c"]].tolist()
    assert weights == pytest.approx([0.5**0.5, 0.5**0.5, 0], abs=0.05)
    assert "a, b trade off: " in result.summary()


def test_the_corner_plot_outlines_each_mode(result):
    panel = next(axes for axes in plot_corner(result).axes if axes.get_ylabel() == "c")
    (outline,) = panel.collections[0].get_paths()
    assert outline.contains_points([(0, 2), (0, -2), (0, 0)]).tolist() == [True, True, False]
    with pytest.raises(InputError, match="at least two"):
        plot_corner(result, parameters=["a"])


def test_the_commands_write_what_the_methods_return(folder, result, capsys):
    main(["posterior", str(folder), "--draws", "50", "--prior", "a=norm(1, 0.1)"])
    wanted = result.posterior(50, {"a": stats.norm(1, 0.1)})
    assert_frame_equal(pd.read_csv(folder / "posterior.csv"), wanted)
    main(["directions", str(folder)])
    assert result.directions().loc[1, "combination"] in capsys.readouterr().out
    stored = pd.read_csv(folder / "correlations.csv", index_col=0)
    assert stored.to_numpy() == pytest.approx(result.correlations().to_numpy())
    for prior, message in {
        "a=nrm(1)": "'norm'",
        "a=gamma()": "a, loc, scale",
        "a": "Write",
    }.items():
        with pytest.raises(SystemExit):
            main(["posterior", str(folder), "--prior", prior])
        assert message in capsys.readouterr().err
