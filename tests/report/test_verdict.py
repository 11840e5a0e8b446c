"""Verdicts by use, on simulated quotes and on saved results that are altered to have one fault."""

import dataclasses
import html
import re

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.notices import Notice
from sovjax.report.reasons.reason import Level, level_of_error
from tests import simulated
from tests.report.saved import RELEASED, load, with_tables

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
FINE, CARE, GRAVE = "No problem found", "Use with care", "Do not rely on it"
DEFAULT, ENDS = "default probability", "curve's ends"
FAIR, CURRENCY = "fair value", "currency's part"
DATES = pd.date_range("2022-01-31", periods=24, freq="ME")
CURVES = {  # by country, its spreads by years
    "Peru": {1: 100, 5: 200, 10: 240},
    "Chile": {5: 100},
    "Mexico": {5: 110},
    "Egypt": {5: 700},
    "Kenya": {1: 300},
    "Atlantis": {1: 100, 5: 200, 10: 240},
}


def quotes(country, spreads):
    wave = 1 + 0.1 * np.sin(np.arange(len(DATES)))
    columns = {f"cds_{years}y_bp": spread * wave for years, spread in spreads.items()}
    return pd.DataFrame({"date": DATES, "country": country, "usd_5y_pct": 4.0, **columns})


@pytest.fixture(scope="module")
def fit():
    return sj.fit("hazard-curve", pd.concat(quotes(*item) for item in CURVES.items()))


def altered(result, **tables):
    """Return the result with these tables, and with its verdicts derived again."""
    kept = {name: table for name, table in result.tables.items() if name != "verdicts"}
    return dataclasses.replace(result, tables=kept | tables)


def judged(result, country=None, column="verdict"):
    table = result.verdicts
    rows = table[table["country"] == (country or table["country"].iloc[0])]
    return dict(zip(rows["use"], rows[column], strict=True))


def texts(result):
    """Return the summary and the page, each on one line."""
    return [" ".join(x.split()) for x in (result.summary(), html.unescape(result._repr_html_()))]


def marked(name):
    """Return an old fit as if its default probabilities had been marked to quotes at all tenors."""
    old = load(name)
    defaults = old.default_probabilities.assign(extrapolated_before=1.0, extrapolated_after=10.0)
    return altered(
        old,
        default_probabilities=defaults,
        diagnostics=old.diagnostics.assign(recovery=0.4, recovery_from="given"),
        parameters=old.parameters.assign(status="ok"),
    )


@pytest.mark.parametrize(
    ("spread", "other", "level"),
    [(500, 540, 0), (20, 29, 0), (100, 112, 1), (50, 140, 1), (900, 1200, 1), (200, 310, 2)],
)
def test_an_error_must_be_large_both_as_a_ratio_and_in_basis_points(spread, other, level):
    assert level_of_error(spread, other) == level_of_error(other, spread) == Level(level)


@pytest.mark.parametrize(
    ("country", "default", "ends", "reason"),
    [
        ("Peru", FINE, FINE, "Both ends of the curve are pinned down"),
        ("Chile", FINE, CARE, "Add a ten-year CDS"),
        ("Egypt", FINE, GRAVE, "Add a one-year CDS"),
        ("Kenya", GRAVE, GRAVE, "No quote is near five years"),
        ("Atlantis", CARE, CARE, "The recovery is a guess"),
    ],
)
def test_each_use_is_judged_by_what_its_quotes_pin_down(fit, country, default, ends, reason):
    assert judged(fit, country) == {DEFAULT: default, ENDS: ends}
    assert fit.monitor.set_index("country").loc[country, "verdict"] == default
    assert reason in " ".join(judged(fit, country, "reasons").values())
    assert all(reason in text for text in texts(fit))


def test_a_shared_reason_is_said_once_with_each_countrys_figures(fit):
    last = fit.default_probabilities.groupby("country").last()
    for text in texts(fit):
        assert text.count("Add a one-year CDS") == text.count("Add a ten-year CDS") == 1
        for row in last.loc[["Chile", "Mexico", "Egypt"]].itertuples():
            assert f"from {row.default_10y_q05:.1%} to {row.default_10y_q95:.1%}." in text


def test_the_table_is_saved_and_follows_an_update(fit, tmp_path):
    fit.save(tmp_path, report=False)
    saved = pd.read_csv(tmp_path / "verdicts.csv")
    assert list(saved) == ["country", "use", "verdict", "reasons"]
    assert saved.to_numpy().tolist() == sj.load(tmp_path).verdicts.to_numpy().tolist()
    assert list(saved["country"].unique()) == list(fit.monitor["country"])
    later = quotes("Chile", {5: 101}).tail(1).assign(date=pd.Timestamp("2024-01-31"))
    assert judged(fit.update(later), "Peru")[ENDS] == f"{CARE}: stale"


@pytest.mark.thorough
def test_the_effects_of_the_recovery_and_the_dollar_rate_are_those_of_a_refit(fit):
    panel = pd.concat(quotes(*item) for item in CURVES.items())
    reasons = judged(fit, "Atlantis", "reasons")[DEFAULT]
    refitted = sj.fit("hazard-curve", panel, recovery=0.25).monitor.set_index("country")
    said = float(re.search(r"would be about ([\d.]+)%", reasons)[1])
    assert said == pytest.approx(100 * refitted.loc["Atlantis", "default_5y"], abs=0.2)

    panel = pd.concat([panel, quotes("Ghana", {1: 2500, 5: 1500, 10: 1400})])
    with_rate, without = (
        sj.fit("hazard-curve", x) for x in (panel, panel.drop(columns="usd_5y_pct"))
    )
    first, second = (x.monitor.set_index("country")["default_5y"] for x in (with_rate, without))
    effects = 100 * (first - second).abs()
    said = float(re.search(r"by ([\d.]+) points", judged(without, "Ghana", "reasons")[DEFAULT])[1])
    assert said == pytest.approx(effects["Ghana"], rel=0.3)
    assert judged(without, "Ghana")[DEFAULT] == CARE
    assert judged(without, "Peru")[DEFAULT] == FINE and effects["Peru"] < 0.5


@pytest.mark.parametrize(
    ("code", "dates", "verdict"),
    [
        ("quote_too_wide_to_mark", ("2003-01-31",), FINE),
        ("quote_too_wide_to_mark", ("2003-01-31", "2023-12-31"), GRAVE),
        ("very_wide_spreads", (), CARE),
        ("unadjusted_deltas", (), FINE),
    ],
)
def test_a_warning_counts_only_if_it_touches_the_last_date_and_the_use(fit, code, dates, verdict):
    notices = (Notice("Peru", code, "Peru: it is odd.", dates=dates),)
    assert judged(altered(dataclasses.replace(fit, notices=notices)), "Peru")[DEFAULT] == verdict


def missed(last, usual=0.0):
    def change(fitted):
        model = fitted["market"] + usual * (-1) ** np.arange(len(fitted))
        return fitted.assign(model=model.mask(fitted.index == fitted.index[-1], last * model))

    return change


@pytest.mark.parametrize(
    ("table", "change", "level", "reason"),
    [
        ("fitted", missed(1.0), FINE, "The model follows the spreads"),
        ("fitted", missed(0.0), GRAVE, "and the model's is 0"),
        ("fitted", missed(1.03, 1.0), CARE, "where it usually misses by 1"),
        ("fitted", lambda t: t.assign(model=1.3 * t["market"]), CARE, "The fair spread is rough"),
        ("fitted", lambda t: t.assign(model=t["market"].iloc[-1]), GRAVE, "explains none of the"),
        ("parameters", lambda t: t.assign(status="at bound"), CARE, "the drift of the exchange"),
        ("diagnostics", lambda t: t.assign(converged=False), GRAVE, "did not converge"),
        (
            "diagnostics",
            lambda t: t.assign(rms_bp=2.0, baseline_rms_bp=1.0),
            GRAVE,
            "the mean has the smaller error, 1 against 2 bp",
        ),
        (
            "diagnostics",
            lambda t: t.assign(unquoted_cds_nowcast_bp=159.0, unquoted_cds_model_bp=501.0),
            GRAVE,
            "Its nowcast is 159 bp, the model's 501",
        ),
    ],
)
def test_a_poor_fair_model_spares_a_marked_probability(table, change, level, reason):
    good = marked("two_factor")
    diagnostics = good.diagnostics.drop(columns=good.diagnostics.filter(like="out_of").columns)
    good = altered(good, fitted=missed(1.0)(good.fitted), diagnostics=diagnostics)
    poor = altered(good, **{table: change(good.tables[table])})
    assert (judged(poor)[FAIR], judged(poor)[DEFAULT]) == (level, FINE)
    assert all(reason in text for text in texts(poor))
    unmarked = poor.default_probabilities.drop(columns="extrapolated_before")
    assert judged(altered(poor, default_probabilities=unmarked))[DEFAULT] == level


def test_an_open_devaluation_touches_the_currency_alone_and_names_no_parameter():
    good = marked("cdfx")
    status = np.where(good.parameters["parameter"] == "jump_mean", "at bound", "ok")
    poor = altered(good, parameters=good.parameters.assign(status=status))
    before, after = (judged(x, column="reasons") for x in (good, poor))
    assert [use for use in after if after[use] != before[use]] == [CURRENCY]
    assert "fall of the currency on default" in after[CURRENCY] and "_" not in after[CURRENCY]
    for low, high, verdict in [(0.3, 0.6, CARE), (0.0, 0.9, GRAVE)]:
        parameters = good.parameters.set_index("parameter")
        parameters.loc[["jump_mean", "jump_variance"], "estimate"] = np.log(2), 0
        states = good.states.assign(devaluation_q05=low, devaluation_q95=high)
        wide = altered(good, states=states, parameters=parameters.reset_index())
        assert judged(wide)[CURRENCY] == verdict
        assert f"from {low:.0%} to {high:.0%}" in judged(wide, column="reasons")[CURRENCY]


def test_a_probability_that_is_too_low_for_its_spread_is_grave(fit):
    defaults = fit.default_probabilities
    poor = altered(fit, default_probabilities=defaults.assign(default_5y=1e-3))
    assert "far too low for the market" in judged(poor, "Peru", "reasons")[DEFAULT]
    assert judged(poor, "Peru")[DEFAULT] == GRAVE


def test_a_models_caveat_is_in_its_verdict():
    assert "All debt falls due at once" in load("reserves").summary().partition("Windows")[0]


def test_a_failed_sampler_spoils_what_is_not_marked():
    posterior = sj.load_posterior(RELEASED.parent / "ccba3b3" / "posterior-cdfx.json")
    assert set(judged(posterior).values()) == {GRAVE}
    bands = posterior.tables["bands"]
    last = bands[
        (bands["date"] == bands["date"].max()) & (bands["quantity"] == "default_probability")
    ]
    exact = last.assign(quantity="marked_default_probability", q05=last["q50"], q95=last["q50"])
    verdicts = judged(with_tables(posterior, bands=pd.concat([bands, exact])))
    assert verdicts[CURRENCY] == GRAVE != verdicts[DEFAULT]


@pytest.mark.parametrize(
    ("ratio", "p_value", "verdict"),
    [(1.05, 0.01, FINE), (2, 0.3, CARE), (2, 0.01, GRAVE), (4, 0.3, GRAVE)],
)
def test_a_backtests_loss_lowers_the_use_that_it_tests(ratio, p_value, verdict):
    backtest = sj.load_backtest(RELEASED.parent / "ccba3b3" / "backtest.json")
    scores = backtest.scores
    ratios = np.where(scores["test"] == "hidden tenor", ratio, 1)
    scores = scores.assign(rms=ratios * scores["baseline_rms"], p_value=p_value)
    assert judged(with_tables(backtest, backtest=scores)) == {DEFAULT: FINE, ENDS: verdict}


def test_a_bootstrap_has_no_chart_of_states(fit):
    assert list(fit.plot("Peru")) == [
        "market_and_model",
        "default_probabilities",
        "term_structures",
    ]


@pytest.mark.slow
def test_a_cds_that_was_not_fitted_is_judged_by_the_pricer():
    panel = simulated.equity_panel(count=200).assign(cds_5y_bp=15.0)
    fit = sj.fit("strategic-default", panel, keep="all")  # or the constant CDS would count as stale
    row = fit.tables["implied_cds"].iloc[-1]
    contract = sj.StandardCDS(row["date"], sj.standard_maturity(row["date"], "5y"))
    spread = float(1e4 * contract.par_spread(fit.pricer(), fit.panel["usd_5y_pct"].iloc[-1] / 100))
    assert row["model"] == pytest.approx(spread, rel=1e-3)
    assert (
        f"The last 5Y CDS spread is 15 bp, and the model's is {row['model']:.0f}" in fit.summary()
    )
