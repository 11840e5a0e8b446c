"""The page in Chromium, as a reader uses it."""

import dataclasses
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.report.page import html_of
from tests.report.saved import HOSTILE, RELEASED, copied_for, load, with_tables

sync_api = pytest.importorskip("playwright.sync_api")
RISKS = {"Beta": 0.5, "Gamma": 1.5, "São Alpha": 1.0}  # times the default probabilities
LAST = "2002-05-15"  # of twenty Wednesdays
LAST_CDS = "2002-04-17"  # Gamma's, which is therefore stale
MISSING = "2002-02-13"  # from Beta
OPEN = ".country:visible"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is absent")
    with sync_api.sync_playwright() as playwright:
        yield (started := playwright.chromium.launch(executable_path=program))
        started.close()


@contextmanager
def opened(browser, folder, width=1200, **device):
    """Open the page, and check afterwards that it logged nothing and asked for nothing."""
    page = browser.new_page(viewport={"width": width, "height": 900}, **device)
    page.clock.install()  # so that a test can skip the page's pauses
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


def go_to(page, country):
    page.locator("nav select").select_option(label=country)


def dates_shown(page):
    """Return the dates in the open country's field, on its slider and over its curves."""
    chart(page, "Default probability")
    chart(page, "1M smile")
    titles = " ".join(page.locator(f"{OPEN} .drawn h4").all_inner_texts())
    return {
        page.locator(f"{OPEN} [type=date]").input_value(),
        page.locator(f"{OPEN} [type=range]").get_attribute("aria-valuetext"),
        *re.findall(r"\d{4}-\d\d-\d\d", titles),
    }


def tab_to(page, target):
    for _ in range(150):
        if target.evaluate("x => x === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The keyboard does not reach it.")


def fit_of(risks):
    """Return a fit of these countries, in which Beta lacks a date and Gamma's CDS end early."""
    fit = load("cdfx")
    tables = copied_for(risks, fit.tables | {"panel": fit.panel})
    for name, table in tables.items():
        if "date" in table:
            tables[name] = table[(table["country"] != "Beta") | (table["date"] != MISSING)].copy()
    chances = tables["default_probabilities"]
    chances["default_5y"] *= chances["country"].map(risks)
    is_late = "country == 'Gamma' and date > @LAST_CDS"
    panel = tables.pop("panel")
    panel.loc[panel.eval(is_late), ["cds_1y_bp", "cds_5y_bp"]] = np.nan
    tables["fitted"] = tables["fitted"].query(f"not ({is_late} and series.str.startswith('cds'))")
    return dataclasses.replace(fit, tables=tables, panel=panel)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    fit = fit_of(RISKS)
    fit.save(folder)
    return fit, folder


@pytest.fixture(scope="module")
def shared_page(browser, three):
    with opened(browser, three[1]) as page:
        yield page


@pytest.fixture
def page(shared_page):
    """The page of three countries, with no date chosen."""
    shared_page.evaluate("chosenDate = null")
    go_to(shared_page, "São Alpha")
    return shared_page


@pytest.fixture(scope="module")
def phone(browser, three):
    with opened(browser, three[1], width=390, has_touch=True) as page:
        yield page


def test_a_reader_opens_a_country_and_chooses_a_date(page, three):
    fitted = three[0].fitted.query("country == 'Gamma'")
    page.locator(".headline tbody tr", has_text="Gamma").locator("td").first.click()
    assert page.locator(f"{OPEN} h2").inner_text().startswith("Gamma")
    history = chart(page, "5Y CDS spread")
    quotes = fitted.query("series == 'cds_5y_bp'")["market"].tolist()
    assert history.evaluate("x => x.data[0].y") == pytest.approx(quotes, rel=1e-5)
    move_to(page, history, 0.5)
    history.locator(".hoverlayer", has_text=re.compile(r"market : \d")).wait_for()

    page.locator(f"{OPEN} [type=date]").fill("2002-01-23")
    assert dates_shown(page) == {"2002-01-23"}
    atm = fitted.set_index(["series", "date"])["market"]["atm_1m_pct", pd.Timestamp("2002-01-23")]
    assert chart(page, "1M smile").evaluate("x => x.data[0].y[1]") == pytest.approx(atm, rel=1e-5)


def test_the_field_and_the_curves_show_the_same_date(page):
    field = page.locator(f"{OPEN} [type=date]")
    for typed, shown in {"2002-03-10": "2002-03-06", "1999-01-01": "2002-01-02"}.items():
        field.fill(typed)
        assert dates_shown(page) == {shown}
        assert re.search(f"{typed}.*{shown}", page.locator(f"{OPEN} output").inner_text())
    field.fill(MISSING)
    for country, shown in {"Beta": "2002-02-06", "Gamma": MISSING}.items():
        go_to(page, country)
        assert dates_shown(page) == {shown}


def test_a_date_without_quotes_says_so_and_draws_no_older_curve(page, three):
    go_to(page, "Gamma")
    assert dates_shown(page) == {LAST}
    panel = page.locator(f"{OPEN} .panel", has_text=f"CDS curve, {LAST}")
    assert panel.get_by_text("This date has no CDS quotes.").is_visible()
    assert panel.locator(".plot").evaluate("x => x.data.length") == 0
    panel.get_by_role("button", name=f"Go back to {LAST_CDS}").click()
    assert dates_shown(page) == {LAST_CDS}
    quotes = three[0].panel.query("country == 'Gamma'").set_index("date").loc[LAST_CDS]
    assert chart(page, "CDS curve").evaluate("x => x.data[0].y") == pytest.approx(
        quotes[["cds_1y_bp", "cds_5y_bp"]].tolist(), rel=1e-5
    )


def test_one_click_chooses_a_date_but_zooming_in_and_out_does_not(page):
    history = chart(page, "5Y CDS spread")
    first_shown = "x => x.layout.xaxis.range[0]"
    whole = history.evaluate(first_shown)
    move_to(page, history, 0.3)
    page.mouse.down()
    move_to(page, history, 0.7, 0.8)
    page.mouse.up()
    assert history.evaluate(first_shown) > whole
    area = history.locator(".nsewdrag")
    area.hover()
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 60)  # however slow the machine is
    area.dblclick(force=True)
    page.clock.run_for(2000)
    page.clock.resume()
    assert history.evaluate(first_shown) == whole
    assert dates_shown(page) == {LAST}

    history.scroll_into_view_if_needed()
    move_to(page, history, 0.2)
    history.locator(".hoverlayer", has_text="market").wait_for()
    page.mouse.down()
    page.mouse.up()
    page.clock.run_for(2000)
    (date,) = dates_shown(page)
    assert date < "2002-03-01"


def test_the_keyboard_alone_sorts_and_chooses_a_country_and_a_date(page):
    names = page.locator(".headline tbody th")
    page.locator("h1").click()  # where a reader starts
    for heading, key, order in [
        ("Country", "Enter", "BGS"),
        ("Default in 5 years", "Enter", "GSB"),
        ("Default in 5 years", "Space", "BSG"),
    ]:
        tab_to(page, page.get_by_role("button", name=heading))
        page.keyboard.press(key)
        assert "".join(name[0] for name in names.all_inner_texts()) == order
    tab_to(page, names.get_by_role("link", name="Beta"))
    page.keyboard.press("Enter")
    tab_to(page, page.locator(f"{OPEN} [type=date]"))
    page.keyboard.type("03102002")
    page.clock.run_for(2000)
    assert dates_shown(page) == {"2002-03-06"}
    tab_to(page, page.locator(f"{OPEN} [type=range]"))
    page.keyboard.press("ArrowRight")
    assert dates_shown(page) == {"2002-03-13"}

    page.locator("nav select").press("Home")
    for country in page.locator("nav option").all_inner_texts()[1:]:
        page.keyboard.press("ArrowDown")  # which must leave the focus on the list
        assert page.locator(f"{OPEN} h2").inner_text().startswith(country)


def test_a_link_names_its_country(page):
    link = page.url.partition("#")[2]
    refitted = html_of(fit_of({"Another": 2.0} | RISKS), whole=False)
    assert re.search(f'id="{link}"[^>]*>\\s*<h2>São Alpha', refitted)
    go_to(page, "Beta")
    page.evaluate("location.hash = 'country-Another'")
    page.get_by_text("a country that this report does not have").wait_for()
    page.evaluate("link => location.hash = link", link)
    page.locator(f"{OPEN} h2", has_text="São Alpha").wait_for()
    assert not page.locator(".absent").is_visible()


def test_a_stale_country_does_not_rank_among_the_current_ones(page):
    plot = page.locator(".panel", has_text="probability, latest").locator(".plot")
    plot.scroll_into_view_if_needed()
    plot.locator(".nsewdrag").wait_for()
    labels, values = plot.evaluate("x => [x.data[0].hovertext, x.data[0].x]")
    assert labels == ["São Alpha", "Beta", "Gamma, stale"] and values[2] == max(values)


def test_any_countries_are_overlaid_and_keep_their_colours(page, three):
    overlay = page.locator(".overlay")
    plot = overlay.locator(".plot").first
    lines = "x => Object.fromEntries(x.data.map(line => [line.name, [line.line.color, line.y]]))"
    overlay.get_by_role("button", name="Clear").click()
    assert overlay.get_by_text("Tick the countries").first.is_visible()
    for country in RISKS:
        overlay.get_by_label(country).press("Space")
    before = plot.evaluate(lines)
    assert len({colour for colour, _ in before.values()}) == 3
    chances = three[0].default_probabilities.query("country == 'Gamma'")["default_5y"]
    assert before["Gamma"][1] == pytest.approx((100 * chances).tolist(), rel=1e-5)
    overlay.get_by_label("Beta").uncheck()
    assert plot.evaluate(lines) == {name: before[name] for name in ("Gamma", "São Alpha")}


def test_a_phone_shows_each_date_and_verdict_and_a_tap_keeps_the_date(phone):
    for row in phone.locator(".headline tbody tr").all():
        for cell in (row.locator("td").first, row.locator("td").last):
            box = cell.bounding_box()
            assert cell.is_visible() and 0 <= box["x"] < box["x"] + box["width"] <= 390
        assert row.locator("td").first.inner_text() == LAST
    history = chart(phone, "5Y CDS spread")
    history.evaluate("x => x.on('plotly_click', () => x.dataset.tapped = 'yes')")
    history.locator(".nsewdrag").tap()
    phone.clock.run_for(2000)
    assert history.get_attribute("data-tapped") and dates_shown(phone) == {LAST}


def test_it_fits_a_phone_and_prints_every_country_with_the_terms(phone):
    for media in ("print", "screen"):
        phone.emulate_media(media=media)
        for term in ("Risk-neutral", "Fair", "Rich and cheap"):
            assert phone.locator(".terms div", has_text=term).first.locator("dd").is_visible()
        assert phone.locator(f"{OPEN} figcaption", has_text="Risk-neutral: ").is_visible()
    phone.emulate_media(media="null")
    assert phone.pdf().count(b"/Type /Page\n") > 3 * len(RISKS)
    assert phone.locator("figure:not(.drawn)").count() == 0
    assert phone.locator(OPEN).count() == 1
    phone.wait_for_function("() => document.documentElement.scrollWidth <= 390")


def test_the_models_line_has_one_calibration_on_each_date(browser, tmp_path):
    fit = load("two_factor")
    index = fit.fitted
    dates = index["date"].tolist()
    # The CDS has a calibration of its own, at 100 bp. The index's prices it at 200 bp, with a gap.
    own = index.assign(series="cds_5y_bp", model=100.0)
    implied = own.assign(model=200.0).drop(index.index[3])
    periods = fit.tables["periods"].iloc[[0, 0]].assign(start=[dates[0], dates[8]])
    fitted = pd.concat([index, own], ignore_index=True)
    with_tables(fit, fitted=fitted, implied_cds=implied, periods=periods).save(tmp_path)
    with opened(browser, tmp_path) as page:
        model = chart(page, "5Y CDS spread").evaluate("x => x.data[1].y")
        assert page.get_by_text(f"a new calibration starts: {dates[8]:%Y-%m-%d}").is_visible()
    assert model == [200] * 7 + [None] + [200] * 6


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


def test_a_posterior_shares_the_page(browser, tmp_path):
    sj.load_posterior(RELEASED / "posterior_2.json").save(tmp_path)
    with opened(browser, tmp_path) as page:
        page.evaluate("drawAllShown()")
        assert page.locator(".plot .nsewdrag").count() == page.locator(".panel").count() > 0


def test_a_backtests_opening_sentence_agrees_with_its_counts(browser, tmp_path):
    # It has one clear win, and is behind in three tests by less than chance could explain.
    sj.load_backtest(RELEASED / "backtest_1.json").save(tmp_path)
    with opened(browser, tmp_path) as page:
        page.evaluate("drawAllShown()")
        assert page.locator(".plot .nsewdrag").count() == page.locator(".panel").count() > 0
        assert page.locator(".headline td[data-heading]").all_inner_texts() == ["1", "0", "3", "0"]
        sentence = page.locator(".outcome").inner_text()
    assert re.search("In 4 tests.* beat .* in 1, .* lost to it in none. In 3, ", sentence)
