"""The page in Chromium, as a reader uses it."""

import re
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests.report.saved import HOSTILE, RELEASED, copied_for, load, with_tables

sync_api = pytest.importorskip("playwright.sync_api")
RISKS = {"Beta": 0.5, "Gamma": 1.5, "Alpha": 1.0}  # times the default probabilities


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is absent")
    with sync_api.sync_playwright() as playwright:
        yield (started := playwright.chromium.launch(executable_path=program))
        started.close()


@contextmanager
def opened(browser, folder, width=1200):
    """Open the page, and check afterwards that it logged nothing and asked for nothing."""
    page = browser.new_page(viewport={"width": width, "height": 900})
    address = (folder / "report.html").as_uri()
    faults = []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert not faults


def chart(page, title):
    """Return the first plot of that title in the open country, once it is drawn."""
    plot = page.locator(".country:not([hidden]) .panel", has_text=title).first.locator(".plot")
    plot.scroll_into_view_if_needed()
    plot.locator(".nsewdrag").wait_for()
    return plot


def move_to(page, plot, across, down=0.5):
    box = plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    tables = copied_for(RISKS, load("cdfx").tables)
    chances = tables["default_probabilities"]
    chances["default_5y"] *= chances["country"].map(RISKS)
    fit = with_tables(load("cdfx"), **tables)
    fit.save(folder)
    return fit, folder


def test_a_reader_sorts_opens_a_country_zooms_and_chooses_a_date(browser, three):
    fit, folder = three
    with opened(browser, folder) as page:
        names = page.locator(".headline tbody th")
        for heading, order in [("in 5 years", "GAB"), ("in 5 years", "BAG"), ("Country", "ABG")]:
            page.get_by_role("button", name=heading).click()
            assert "".join(name[0] for name in names.all_inner_texts()) == order
        page.locator(".headline tbody tr", has_text="Gamma").locator("td").first.click()
        assert page.locator(".country:visible h2").inner_text().startswith("Gamma")

        history = chart(page, "5Y CDS spread")
        quotes = fit.fitted.query("country == 'Gamma' and series == 'cds_5y_bp'")
        assert history.evaluate("x => x.data[0].y") == pytest.approx(
            quotes["market"].tolist(), rel=1e-5
        )
        move_to(page, history, 0.5)
        history.locator(".hoverlayer", has_text=re.compile(r"market : \d")).wait_for()
        whole = history.evaluate("x => [...x.layout.xaxis.range]")
        page.mouse.down()
        move_to(page, history, 0.8, 0.8)
        page.mouse.up()
        assert history.evaluate("x => x.layout.xaxis.range")[0] > whole[0]

        smile = chart(page, "1M smile")
        day = quotes["date"].iloc[3]
        page.locator(".country:visible [type=date]").fill(f"{day:%Y-%m-%d}")
        assert page.get_by_role("heading", name=f"1M smile, {day:%Y-%m-%d}").is_visible()
        atm = fit.fitted.query("country == 'Gamma' and series == 'atm_1m_pct' and date == @day")
        assert smile.evaluate("x => x.data[0].y[1]") == pytest.approx(
            atm["market"].item(), rel=1e-5
        )

        page.locator("nav select").select_option(label="Alpha")
        assert page.locator(".country:visible h2").inner_text().startswith("Alpha")


def test_it_fits_a_phone_and_prints_every_country(browser, three):
    with opened(browser, three[1], width=360) as page:
        page.evaluate("drawAllShown()")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.pdf().count(b"/Type /Page\n") > 3 * len(RISKS)
        assert page.locator("figure:not(.drawn)").count() == 0
        assert page.locator(".country:visible").count() == 1


def test_names_stay_text_in_tables_legends_and_tooltips(browser, hostile):
    with opened(browser, hostile) as page:
        assert page.locator(".headline tbody th").all_inner_texts() == HOSTILE
        page.locator(".legendtext").first.wait_for()
        assert {x[:30] for x in HOSTILE} <= set(page.locator(".legendtext").all_text_contents())
        bars = chart(page, "Rich (left) and cheap (right)")
        labels = bars.evaluate("x => x.data[0].hovertext")
        number = next(n for n, label in enumerate(labels) if "bond" in label)
        bars.evaluate("(x, n) => Plotly.Fx.hover(x, [{curveNumber: 0, pointNumber: n}])", number)
        bars.locator(".hovertext", has_text="<b>bond</b>").wait_for()
        assert page.title() == "Fit of fx-barrier"


def test_a_long_history_arrives_to_four_digits(browser, tmp_path):
    fit = load("strategic_default")
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2020-01-01", periods=300).as_unit("s")
    market = np.where(rng.random(300) < 0.1, np.nan, 300 + 200 * rng.standard_t(3, 300)).round(1)
    fitted = fit.fitted.iloc[[0] * 300].assign(date=days, market=market)
    with_tables(fit, fitted=fitted).save(tmp_path)
    with opened(browser, tmp_path) as page:
        x, y = chart(page, "Index spread").evaluate("x => [x.data[0].x, x.data[0].y]")
    assert x == list(days.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(np.array(y, float), market, atol=1e-9)


@pytest.mark.parametrize(
    ("opener", "name"), [(sj.load_posterior, "posterior_2"), (sj.load_backtest, "backtest_1")]
)
def test_posteriors_and_backtests_share_the_page(browser, tmp_path, opener, name):
    opener(RELEASED / f"{name}.json").save(tmp_path)
    with opened(browser, tmp_path) as page:
        page.evaluate("drawAllShown()")
        assert page.locator(".plot .nsewdrag").count() == page.locator(".panel").count() > 0
