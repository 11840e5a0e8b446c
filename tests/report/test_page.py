import dataclasses
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.labels import series_label
from sovjax.fitting.gaps import gaps_of
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.result import by_country
from sovjax.recipes.cdfx.spec import CDFXSpec
from sovjax.report import page as page_module
from sovjax.report.headline import headline_of
from sovjax.report.page import html_of
from tests.report.saved import HOSTILE, RELEASED, copied_for, load, with_tables


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cdfx", {"smiles", "term_structures", "states"}),
        ("fx_barrier", {"rich_and_cheap", "currency_share", "errors"}),
        ("two_factor", {"market_and_model", "errors"}),
        ("reserves", {"premium_surface"}),
        ("strategic_default", {"states", "stocks_and_debt", "errors"}),
    ],
)
def test_each_model_has_its_charts_and_each_axis_its_unit(name, expected):
    charts = load(name).plot()
    assert expected | {"default_probabilities"} <= set(charts)
    for axes in (axes for figure in charts.values() for axes in figure.axes):
        assert axes.has_data() and (axes.get_ylabel() or axes.get_xlabel())


def test_a_chart_shows_the_tables_numbers():
    fit = load("cdfx")
    market, model = fit.plot()["market_and_model"].axes[0].lines
    rows = fit.fitted.query("series == 'cds_5y_bp'")
    assert list(market.get_ydata()) == rows["market"].tolist()
    assert list(model.get_ydata()) == rows["model"].tolist()


def test_a_model_with_no_presentation_of_its_own_is_reported_with_its_states():
    class Plain(CDFXSpec):
        presentation = Presentation()

    fit = dataclasses.replace(load("cdfx"), _spec=Plain())
    charts = fit.plot()
    assert {"market_and_model", "default_probabilities", "states"} <= set(charts)
    states = {axes.get_ylabel(): axes.lines[0].get_ydata() for axes in charts["states"].axes}
    assert list(states["z"]) == fit.states["z"].tolist()
    assert f"{fit.diagnostics['log_likelihood'].item():.1f}" in fit.summary()
    page = html_of(fit)
    assert "Kappa v" in page and "Pricing errors" in page and "Fall of the currency" not in page


def test_the_answer_comes_first_and_a_failed_search_is_not_to_be_trusted():
    fit = load("cdfx")
    top = fit._repr_html_().partition("<section")[0]
    assert (
        f"{fit.default_probabilities['default_5y'].iloc[-1]:.1%}" in top
        and "Do not rely" not in top
    )
    failed = with_tables(fit, diagnostics=fit.diagnostics.assign(converged=False))
    assert "Do not rely on it" in failed._repr_html_()


def test_a_posterior_has_a_report_and_can_share_a_fits_folder(tmp_path):
    load("reserves").save(tmp_path, report=False, excel=True)
    sj.load_posterior(RELEASED / "posterior_1.json").save(tmp_path)
    assert "90% band" in (tmp_path / "report.html").read_text("utf-8")
    load("reserves").save(tmp_path)
    assert "Fit of reserves" in (tmp_path / "fit.html").read_text("utf-8")
    assert "90% band" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "posterior.csv").exists() and (tmp_path / "fit.xlsx").exists()


def test_a_report_that_is_not_ours_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(sj.InputError, match=r"report\.html is not part"):
        load("two_factor").save(tmp_path)


def test_names_stay_text_and_the_page_needs_nothing_else(hostile):
    page = (hostile / "report.html").read_text("utf-8")
    page = page.partition("</main>")[0]  # then come the scripts that draw the charts
    assert "<script>" not in page and "&lt;script&gt;" in page and "{=$a$}" in page
    assert not re.findall(r'(?:href|src)="(?!#|data:)', page)
    assert page.index("Five-year default probability, latest") < page.index("<section")
    with zipfile.ZipFile(hostile / "fit.xlsx") as book:
        assert not any(b"<f" in book.read(n) for n in book.namelist() if "worksheets/sheet" in n)
    saved = pd.read_excel(hostile / "fit.xlsx", "diagnostics", engine="calamine")
    assert saved["country"].tolist() == HOSTILE


def test_labels_are_words():
    assert series_label("rr25_1m_pct") == "1M 25-delta risk reversal, vol points"
    for fit in map(load, ["cdfx", "fx_barrier", "two_factor", "strategic_default"]):
        page = html_of(fit).partition("<h2>Settings and versions")[0]
        for text in (page, fit.summary()):
            shown = text.partition("Warnings")[0] + text.partition("<h3>Parameters")[2]
            assert not re.findall(r"\b[a-z\d_]+_(?:bp|pct)\b", shown)


@pytest.mark.parametrize(
    ("last", "signal"), [(1.0, "fair"), (1.3, "cheap"), (0.7, "rich"), (3.0, "n/a")]
)
def test_the_debt_is_cheap_at_a_spread_wider_than_usual(last, signal):
    fit = load("cdfx")
    fitted = fit.fitted.assign(market=fit.fitted["model"] + 5)
    row = fitted.index[fitted["series"] == "cds_5y_bp"][-1]
    fitted.loc[row, "market"] = last * fitted.loc[row, "model"] + 1
    cells = headline_of(*by_country(with_tables(fit, fitted=fitted)))
    assert cells["Rich or cheap"].text == signal
    fall = cells["Fall of the currency on default"].key
    assert fall == pytest.approx(float(fit.pricer().devaluation_on_default()))


def test_one_wild_date_swamps_neither_the_usual_gap_nor_the_chart():
    fit = load("cdfx")
    fitted = fit.fitted.assign(market=fit.fitted["model"] + 5)
    is_5y = fitted["series"] == "cds_5y_bp"
    fitted.loc[fitted.index[is_5y][3], "model"] = 5e6
    wild = with_tables(fit, fitted=fitted)
    assert 5 < gaps_of(wild.tables)["cds_5y_bp"].usual < 7
    drawn = wild.plot()["market_and_model"].axes[0].lines[1]
    assert max(drawn.get_ydata()) == pytest.approx(3 * fitted["market"][is_5y].max())
    assert "cut off" in drawn.get_label()


def test_a_default_probability_before_the_shortest_cds_is_marked():
    fit = load("cdfx")
    for left_out, note in {(): "", ("cds_1y_bp",): "no CDS so short"}.items():
        fitted = fit.fitted[~fit.fitted["series"].isin(left_out)]
        cells = headline_of(*by_country(with_tables(fit, fitted=fitted)))
        assert cells["Default in 1 year"].note == note


def test_a_cds_curve_from_one_tenor_is_the_pricers():
    fit = load("cdfx")
    one = fit.fitted[~fit.fitted["series"].isin(["cds_1y_bp", "cds_3y_bp"])]
    axes = with_tables(fit, fitted=one).plot()["term_structures"].axes
    drawn = np.fmax(*(line.get_ydata() for line in axes[0].lines[1:]))
    exact = sj.cds_spread(fit.pricer(), np.arange(1.0, 11), fit.panel["usd_5y_pct"].iloc[-1] / 100)
    assert drawn == pytest.approx(1e4 * np.asarray(exact), rel=0.005)


@pytest.mark.parametrize("countries", [3, pytest.param(100, marks=pytest.mark.slow)])
def test_twenty_years_of_days_fit_in_their_share_of_15_mb(countries, monkeypatch):
    monkeypatch.setattr(page_module, "_CHART_BYTES", page_module._CHART_BYTES * countries / 100)
    fit = load("cdfx")
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2005-01-03", periods=5220).as_unit("s")
    tables = {}
    for name, table in fit.tables.items():
        if "date" in table:
            day = table[table["date"] == table["date"].max()]
            table = day.iloc[np.tile(np.arange(len(day)), len(days))].assign(
                date=days.repeat(len(day))
            )
            numbers = table.select_dtypes("float")
            table[numbers.columns] = numbers * rng.uniform(0.7, 1.3, numbers.shape)
        tables[name] = table
    page = html_of(with_tables(fit, **copied_for([f"C{n}" for n in range(countries)], tables)))
    without_scripts = page.partition("</main>")[0].encode()
    sections = len(without_scripts) - without_scripts.index(b"<section")
    assert len(page.encode()) - sections + sections * 100 / countries < 15e6
    assert page.count('<p class="chooser">') == countries and "show one date in" in page


@pytest.mark.parametrize(("shift", "marked"), [(0.1, True), (2.1, False)])
def test_an_interval_that_has_moved_is_not_called_the_priors(shift, marked):
    posterior = sj.load_posterior(RELEASED / "posterior_1.json")
    priors = posterior.tables["priors"].assign(narrowing=0.1, shift=shift)
    text = with_tables(posterior, priors=priors).summary()
    assert ("  * " in text) == marked
