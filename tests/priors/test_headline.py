"""A fit's default probabilities are marked to the quotes, and follow the prior beyond them."""

import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks.estimate_priors import month_ends
from benchmarks.unquoted import fits, one_year_defaults, scores_of_defaults
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.tables import DEFAULTS
from tests import simulated
from tests.helpers import approx
from tests.problems import run

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
FIVE_YEARS = simulated.cds_panel().drop(columns=["cds_1y_bp", "cds_3y_bp"])


def par_spread_bp(model, date, tenor, rate=0.03):
    return 1e4 * sj.StandardCDS(date, sj.standard_maturity(date, tenor)).par_spread(model, rate)


@pytest.fixture(scope="module")
def lone():
    return sj.fit("hazard-curve", FIVE_YEARS)


def test_one_tenor_gives_the_usual_shape_with_intervals_at_both_ends(lone):
    last, quote = lone.default_probabilities.iloc[-1], FIVE_YEARS["cds_5y_bp"].iloc[-1]
    short, five, long = (par_spread_bp(lone.pricer(), last["date"], x) for x in ("1y", "5y", "10y"))
    assert five == approx(quote, rel=1e-9)
    assert 0.4 < short / five < 0.5 and 1.3 < long / five < 1.45
    assert lone.pricer().default_probability(YEARS) == approx(last[DEFAULTS].astype(float))
    assert (last["extrapolated_before"], last["extrapolated_after"]) == (5, 5)
    for name in ("default_1y", "default_10y"):
        assert last[f"{name}_q05"] < 0.9 * last[name] < 1.1 * last[name] < last[f"{name}_q95"]
    assert last["default_5y_q05"] == approx(last["default_5y_q95"])
    assert "90% interval, 1y" in lone.summary() and "cds_curve: at 200 bp" in lone.summary()


def test_without_the_prior_it_is_the_plain_bootstrap():
    panel = simulated.cds_panel()
    fit, last = sj.fit("hazard-curve", panel, priors={"cds_curve": "none"}), panel.iloc[-1]
    quotes = last.filter(like="cds").to_numpy(float) / 1e4
    plain, _ = sj.HazardCurve.bootstrap(last["date"], ["1y", "3y", "5y"], quotes, 0.03)
    assert fit.default_probabilities[DEFAULTS].iloc[-1].tolist() == approx(
        plain.default_probability(YEARS)
    )


def test_a_user_can_replace_the_prior_and_a_quote_outweighs_it(tmp_path):
    priors = {"cds_curve": (0.85, 0.95)}
    sj.fit("hazard-curve", FIVE_YEARS, priors=priors).save(tmp_path, report=False)
    fit, last = sj.load(tmp_path), simulated.cds_panel().iloc[-1]
    ratio = par_spread_bp(fit.pricer(), last["date"], "1y") / last["cds_5y_bp"]
    assert ratio == approx(0.9, abs=0.02) and "0.85 to 0.95 times" in fit.summary()
    quoted = sj.fit("hazard-curve", simulated.cds_panel(), priors=priors).pricer()
    assert par_spread_bp(quoted, last["date"], "1y") == approx(last["cds_1y_bp"])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"cds_curv": (0.3, 0.5)}, "Did you mean 'cds_curve'"),
        ({"cds_curve": (0.5, 0.3)}, "the lower first"),
        ({"cds_curve": (-1, 0.3)}, "above 0"),
        ("flat", "Give a dict"),
    ],
)
def test_a_bad_prior_is_named(priors, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit("hazard-curve", FIVE_YEARS, priors=priors)


@pytest.mark.thorough
def test_a_price_outside_the_quotes_has_its_range_and_says_what_it_rests_on(lone):
    table = lone.price().set_index("name")
    assert table["marked_quote"].tolist() == approx(table["quote"], rel=1e-9)
    assert table["rests_on"].tolist() == ["CDS curve"] * 2 + [""] + ["CDS curve"] * 2
    assert table["extrapolated"].tolist() == [True, True, False, True, True]
    last, short = lone.default_probabilities.iloc[-1], table.iloc[0]
    widths = short["marked_quote_q95"] / short["marked_quote_q05"]
    assert widths == approx(last["default_1y_q95"] / last["default_1y_q05"], rel=0.05)


@pytest.mark.thorough
def test_a_cdfx_fit_is_marked_to_its_quotes_with_the_fair_value_beside_it(small_fit):
    row = small_fit.default_probabilities.query("country == 'Brazil'").iloc[30]
    quotes = small_fit.panel.query("country == 'Brazil'").iloc[30]
    marked, fair = (small_fit.pricer("Brazil", row["date"], marked=x) for x in (True, False))
    assert marked.default_probability(YEARS) == approx(row[DEFAULTS].astype(float), rel=1e-7)
    assert fair.default_probability(YEARS) == approx(row.filter(like="fair_").astype(float))
    for tenor in ("1y", "5y"):
        assert par_spread_bp(marked, row["date"], tenor) == approx(quotes[f"cds_{tenor}_bp"])
    vol = quotes["atm_1y_pct"] / 100
    assert marked.implied_vol(-(vol**2) / 2, 1.0) == approx(vol, rel=1e-6)
    local_share = marked.local_cds_spread(5.0, 0.03) / sj.cds_spread(marked, 5.0, 0.03)
    assert local_share == approx(
        fair.local_cds_spread(5.0, 0.03) / sj.cds_spread(fair, 5.0, 0.03), rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", ["two-factor", "fx-barrier", "strategic-default", "cdfx by date"])
def test_every_models_table_is_its_marked_pricers(case):
    fit = run(sj.fit, case)
    row = fit.default_probabilities.dropna().iloc[-1]
    marked = fit.pricer(row["country"], marked=True)
    assert marked.default_probability(YEARS) == approx(row[DEFAULTS].astype(float), rel=1e-7)
    with jax.enable_x64(False):
        single = marked.default_probability(1.0)
    assert single.dtype == np.float32 and single == approx(row["default_1y"], rel=1e-4)
    assert row["default_1y_q05"] <= row["default_1y"] <= row["default_1y_q95"] < 0.5


def test_a_backtest_scores_the_hidden_short_tenors_beside_both_rules():
    result = sj.backtest("hazard-curve", simulated.cds_panel(36))
    scores = result.scores.query("test == 'hidden short tenor'").set_index("series")
    assert list(scores.index) == ["cds_1y_bp", "cds_3y_bp"]
    assert (scores[["rms", "prior_rule_rms"]].max(axis=1) < scores["flat_curve_rms"] / 5).all()
    assert "; flat curve" in result.summary()


@pytest.mark.slow
def test_the_real_one_year_default_probability_follows_from_five_years(real_panels):
    whole = month_ends(real_panels / "cds_curves_monthly.csv")
    seen = whole.drop(columns=["cds_1y_bp", "cds_3y_bp"])
    fitted = list(fits("hazard-curve", seen, real_panels.parent))
    scores = pd.Series(scores_of_defaults(one_year_defaults(fitted, whole)))
    assert 0.85 < scores["median ratio"] < 1.18 and scores["RMS log error"] <= 0.4
    assert 0.85 < scores["covered"] < 0.95 and np.isfinite(scores).all()
