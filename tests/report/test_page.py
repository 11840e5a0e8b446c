import dataclasses
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest

import sovjax as sj

RELEASED = Path(__file__).parents[1] / "release" / "earlier"
HOSTILE = ["<script>document.title='ran'</script>", "=1+1", "{=$a$}"]


def load(name):
    return sj.load(RELEASED / f"format_1_{name}.json")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three countries and a bond, with names that are code."""
    fit, folder = load("fx_barrier"), tmp_path_factory.mktemp("hostile")
    bond = fit.tables["rich_cheap"]["series"].iloc[0]
    tables = {
        name: pd.concat([table.assign(country=each) for each in HOSTILE]).replace(bond, HOSTILE[0])
        for name, table in fit.tables.items()
    }
    dataclasses.replace(fit, tables=tables, warnings=(HOSTILE[0],)).save(folder, excel=True)
    return folder


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("cdfx", {"smiles", "term_structures", "states"}),
        ("fx_barrier", {"rich_and_cheap", "errors"}),
        ("two_factor", {"market_and_model", "errors"}),
        ("reserves", {"premium_surface"}),
        ("strategic_default", {"states", "errors"}),
    ],
)
def test_each_model_has_its_charts_and_each_axis_its_unit(name, own):
    charts = load(name).plot()
    assert own | {"default_probabilities"} <= set(charts)
    for axes in (axes for figure in charts.values() for axes in figure.axes):
        assert axes.has_data() and (axes.get_ylabel() or axes.get_xlabel())


def test_a_chart_shows_the_tables_numbers():
    fit = load("cdfx")
    market, model = fit.plot()["market_and_model"].axes[0].lines
    own = fit.fitted.query("series == 'cds_5y_bp'")
    assert [list(market.get_ydata()), list(model.get_ydata())] == own[
        ["market", "model"]
    ].T.to_numpy().tolist()


def test_the_answer_comes_first_and_a_failed_search_is_not_to_be_trusted():
    fit = load("cdfx")
    top = fit._repr_html_().partition("<section")[0]
    assert (
        f"{fit.default_probabilities['default_5y'].iloc[-1]:.1%}" in top
        and "Do not rely" not in top
    )
    failed = fit.tables | {"diagnostics": fit.diagnostics.assign(converged=False)}
    assert "Do not rely on it" in dataclasses.replace(fit, tables=failed)._repr_html_()


def test_a_posterior_has_a_report_and_can_share_a_fits_folder(tmp_path):
    load("reserves").save(tmp_path, report=False, excel=True)
    sj.load_posterior(RELEASED / "posterior_1.json").save(tmp_path)
    assert "90% band" in (tmp_path / "report.html").read_text("utf-8")
    load("reserves").save(tmp_path)
    assert "Fit of reserves" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "posterior.csv").exists() and not (tmp_path / "fit.xlsx").exists()


def test_a_report_that_is_not_ours_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(sj.InputError, match=r"report\.html is not part"):
        load("two_factor").save(tmp_path)


def test_names_stay_text_and_the_page_needs_nothing_else(folder):
    page = (folder / "report.html").read_text("utf-8")
    page = page.partition("</main>")[0]  # then come the scripts that draw the charts
    assert "<script>" not in page and "&lt;script&gt;" in page and "{=$a$}" in page
    assert not re.findall(r'(?:href|src)="(?!#|data:)', page)
    assert page.index("Five-year default probability, latest") < page.index("<section")
    with zipfile.ZipFile(folder / "fit.xlsx") as book:
        assert not any(b"<f" in book.read(n) for n in book.namelist() if "worksheets/sheet" in n)
    saved = pd.read_excel(folder / "fit.xlsx", "diagnostics", engine="calamine")
    assert saved["country"].tolist() == HOSTILE


def test_a_browser_draws_it_and_runs_nothing(folder, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is absent")
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = [browser, "--headless", "--no-first-run", *(f"--disable-{name}" for name in off)]
    command += [f"--user-data-dir={tmp_path}", "--window-size=1280,900", "--dump-dom"]
    command += ["--virtual-time-budget=5000"]
    command += [f"--screenshot={tmp_path / 'page.png'}", *["--no-sandbox"] * (os.getuid() == 0)]
    page = (folder / "report.html").as_uri()
    dom = subprocess.run([*command, page], capture_output=True, check=True, timeout=180).stdout
    assert b"<title>Fit of fx-barrier</title>" in dom
    # The name is a bar's label, and the last country's charts wait until they are seen.
    assert re.search(rb"<text [^>]*>&lt;script&gt;document.title=", dom)
    assert 0 < dom.count(b'class="drawn"') < dom.count(b"<figure")
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    assert (abs(pixels - [0, 0.447, 0.698]).max(axis=-1) < 0.02).mean() > 0.01  # the bars
