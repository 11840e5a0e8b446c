"""Subsets, the central tendency, updates and comparisons."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks.designs import filter_and_design, value_and_gradient
from sovjax.papers.carr_wu_tables import CENTRAL_TENDENCY as TABLE_7
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.variants import CENTRAL_TENDENCY
from tests.helpers import approx, central_differences, small_panel
from tests.release.surface import assert_keeps_released_output

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
LARGER = TRUTH["Brazil"] | TABLE_7["Brazil"]


@pytest.mark.slow
def test_the_gradient_with_a_central_tendency():
    likelihood, design = filter_and_design(small_panel(), CENTRAL_TENDENCY.name)
    vector = np.array([LARGER[name] for name in CENTRAL_TENDENCY.names])

    def run(vector):
        return value_and_gradient(likelihood, vector, design)

    expected = central_differences(lambda x: run(x)[0], vector)
    np.testing.assert_allclose(run(vector)[1], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_cdfx_quotes_do_not_favour_a_central_tendency():
    # The larger model contains the smaller only by maximum likelihood, as their priors differ.
    smaller, larger = (
        sj.fit(model, small_panel(), priors="none", weight=1)
        for model in ("cdfx", "cdfx-central-tendency")
    )
    row = sj.compare(smaller, larger).iloc[0]
    assert row["extra_parameters"] == 3 and row["z"] < 0
    assert row["log_likelihood_second"] > row["log_likelihood_first"] - 5
    assert {"v", "z", "m"} <= set(larger.tables["loadings"])
    assert_keeps_released_output(larger, "cdfx-central-tendency")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subset", "series", "held"),
    [("short", 5, []), ("options", 6, ["cds_error_sd"]), ("cds", 2, ["beta", "rho"])],
)
def test_a_subset_fits_its_quotes_and_holds_the_rest(subset, series, held):
    fit = sj.fit("cdfx", small_panel(), subset=subset, starts=1)
    assert fit.fitted["series"].nunique() == series
    assert fit.diagnostics[["explained_options", "explained_cds"]].min(axis=None) > 0.9
    assert set(held) <= set(fit.parameters.query("status == 'fixed'")["parameter"])


@pytest.mark.thorough
def test_an_update_filters_on_and_leaves_the_past_alone():
    early = sj.fit("cdfx", small_panel().head(58), starts=1)
    later = early.update(small_panel())
    pd.testing.assert_frame_equal(later.parameters, early.parameters)
    assert later.states["v"][:58].tolist() == approx(early.states["v"], rel=1e-9)
    truth = simulate_country("Brazil", seed=0, dates=64)[1]
    # v falls to a tenth of its own deviation here, so no relative error is to be had.
    errors = (later.states["v"] - truth[:, 0]).abs()[58:]
    assert errors.max() < 5e-4 and (errors < 3 * later.states["v_sd"][58:]).all()
    assert later.diagnostics[["dates", "dates_estimated"]].to_numpy().tolist() == [[64, 58]]
    with pytest.raises(sj.InputError, match="no row is later"):
        later.update(small_panel())


def test_one_step_errors_stand_beside_the_last_quotes(small_fit):
    row = small_fit.errors.set_index(["country", "series"]).loc["Brazil", "cds_5y_bp"]
    repeated = np.sqrt(np.mean(np.diff(small_panel()["cds_5y_bp"]) ** 2))
    assert row["rms_last_quote"] == approx(repeated)
    # The quotes are noisy, so the filter should beat the last of them.
    assert row["rms_one_step"] < repeated


def test_a_wrong_restriction_loses_the_comparison(small_fit):
    wrong = sj.fit("cdfx", small_panel(), fixed={"jump_mean": 0.0}, starts=1)
    row = sj.compare(wrong, small_fit).iloc[0]
    assert row["extra_parameters"] == 1 and row["z"] > 2 and row["bic_change"] < 0
    assert sj.compare(small_fit, wrong)["z"].item() == approx(-row["z"])


def test_comparing_across_filters_is_warned_of(small_fit):
    unnamed = small_fit.tables | {"diagnostics": small_fit.diagnostics.drop(columns="filter")}
    with pytest.warns(sj.DataWarning, match="different filters"):
        sj.compare(replace(small_fit, tables=unnamed), small_fit)
