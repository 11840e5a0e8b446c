"""Fits of any models are set side by side. The saved fits are of simulated quotes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx

RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
LIKELIHOOD = ["log_likelihood_first", "log_likelihood_second", "extra_parameters", "aic_change"]


@pytest.fixture(scope="module")
def fit():
    return sj.load(RELEASE / "cdfx.json")


def with_table(fit, **tables):
    return replace(fit, tables=fit.tables | tables)


def unfiltered(fit, probabilities):
    states = fit.states.drop(columns="log_likelihood")
    return with_table(fit, states=states, default_probabilities=probabilities)


def test_the_summary_is_of_the_shared_dates(fit):
    own = fit.default_probabilities["default_5y"].to_numpy()[5:]
    other = 2 * own * np.random.default_rng(0).lognormal(0, 0.1, len(own))
    second = unfiltered(fit, fit.default_probabilities[5:].assign(default_5y=other))
    comparison = sj.compare(fit, second, names=["cds", "bonds"])
    (row,) = comparison.itertuples()
    assert "z" not in comparison and (row.first, row.second) == ("cds", "bonds")
    assert (row.dates, row.default_first, row.default_second) == (len(own), own[-1], other[-1])
    assert row.ratio == approx(other.mean() / own.mean())
    assert row.correlation == approx(np.corrcoef(own, other)[0, 1])
    assert row.correlation_of_changes == approx(np.corrcoef(np.diff(own), np.diff(other))[0, 1])
    five_years = comparison.default_probabilities.query("years == 5")
    assert list(five_years["cds"]) == list(own) and list(five_years["bonds"]) == list(other)


def test_the_likelihood_test_keeps_its_columns_and_applies_where_it_can(fit):
    comparison = sj.compare(fit, unfiltered(fit, fit.default_probabilities), fit)
    assert list(comparison.columns[:5]) == ["country", *LIKELIHOOD]
    assert list(comparison["second"]) == ["cdfx 2", "cdfx 3"]
    assert list(comparison["z"].isna()) == [True, False]
    with pytest.warns(sj.DataWarning, match="different quotes"):
        assert "z" not in sj.compare(fit, with_table(fit, fitted=fit.fitted[1:]))


def test_fits_with_nothing_in_common_are_refused(fit):
    table = fit.default_probabilities
    later = unfiltered(fit, table.assign(date=table["date"] + pd.Timedelta(days=1)))
    with pytest.raises(sj.InputError, match="no date in common"):
        sj.compare(fit, later)
    elsewhere = with_table(fit, diagnostics=fit.diagnostics.assign(country="Elsewhere"))
    with pytest.raises(sj.InputError, match=r"no country in common.*Elsewhere"):
        sj.compare(fit, elsewhere)


def test_the_command_saves_beside_a_fit_and_replaces_only_its_own_files(fit, tmp_path):
    fit.save(tmp_path / "<b>", report=False)
    arguments = ["compare", str(RELEASE / "cdfx.json"), *[str(tmp_path / "<b>")] * 2]
    for _ in range(2):
        result = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "<b>")])
        assert result.exit_code == 0 and "Correlation" in result.output
    page = (tmp_path / "<b>" / "report.html").read_text("utf-8")
    assert "Default within 5y" in page and "&lt;b&gt; 2 is a fit of cdfx" in page
    assert list(pd.read_csv(tmp_path / "<b>" / "comparison.csv")["ratio"]) == [1, 1]
    (tmp_path / "side_by_side.csv").write_text("mine")
    assert CliRunner().invoke(app, [*arguments, "--out", str(tmp_path)]).exit_code == 2
