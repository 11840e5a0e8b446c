import numpy as np
import pytest

import sovjax as sj
from tests import simulated
from tests.report.saved import load, with_tables


@pytest.fixture(scope="module")
def exact():
    return sj.fit("hazard-curve", simulated.cds_panel(40))


def assert_verdict(fit, level, reason):
    top = " ".join(fit.summary().partition("Dates")[0].split())
    page = fit._repr_html_().partition("<h3")[0].replace("&#39;", "'")
    assert all(level in text and reason in text for text in (top, page))


def missed(last, usual=0.0):
    def change(fitted):
        model = fitted["market"] + usual * (-1) ** np.arange(len(fitted))
        return fitted.assign(model=model.mask(fitted.index == fitted.index[-1], last * model))

    return change


@pytest.mark.parametrize(
    ("table", "change", "level", "reason"),
    [
        ("fitted", missed(1.0), "No problem found", ""),
        ("fitted", missed(0.0), "Do not rely on it", "and the model's is 0"),
        ("fitted", missed(1.1, 1.0), "Use with care", "where it usually misses by 1"),
        (
            "fitted",
            lambda t: t.assign(model=t.groupby("series")["market"].transform("last")),
            "Do not rely on it",
            "variation in the CDS",
        ),
        (
            "parameters",
            lambda t: t.assign(status="at bound"),
            "Use with care",
            "On a bound: hazard_1y",
        ),
        (
            "parameters",
            lambda t: t.assign(status="not identified"),
            "Use with care",
            "is flat in hazard_1y",
        ),
        (
            "default_probabilities",
            lambda t: t.assign(default_5y=t["default_5y"] / 100),
            "Use with care",
            "far too low for the market",
        ),
        (
            "diagnostics",
            lambda t: t.assign(unquoted_cds_nowcast_bp=159.0, unquoted_cds_model_bp=501.0),
            "Do not rely on it",
            "the model's 501. To end on a quote, use --to 20",
        ),
    ],
)
def test_each_fault_is_at_the_top_of_the_summary_and_the_page(exact, table, change, level, reason):
    assert_verdict(with_tables(exact, **{table: change(exact.tables[table])}), level, reason)


@pytest.mark.parametrize(
    ("name", "errors", "level", "rule"),
    [
        ("cdfx", {"one_step_cds": 2.0, "last_quote_cds": 1.0}, "Use with care", "the last quote"),
        ("two_factor", {"rms_bp": 2.0, "baseline_rms_bp": 1.0}, "Do not rely on it", "the mean"),
    ],
)
def test_a_fit_that_loses_to_one_of_its_models_rules_says_so(name, errors, level, rule):
    fit = with_tables(load(name), diagnostics=load(name).diagnostics.assign(**errors))
    assert_verdict(fit, level, f"{rule} has the smaller error, 1 against 2 bp")


def test_a_models_caveat_is_in_its_verdict():
    assert "All debt falls due at once" in load("reserves").summary().partition("Windows")[0]


def test_a_bootstrap_has_no_chart_of_states(exact):
    assert list(exact.plot()) == ["market_and_model", "default_probabilities", "term_structures"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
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
