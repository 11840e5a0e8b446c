from dataclasses import replace

import numpy as np
import pytest

import sovjax as sj
from tests import simulated


@pytest.fixture(scope="module")
def exact():
    return sj.fit("hazard-curve", simulated.cds_panel(40))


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
            lambda t: t.assign(one_step_cds=2.0, last_quote_cds=1.0),
            "Use with care",
            "the last quote has the smaller error, 1 against 2 bp",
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
    fit = replace(exact, tables=exact.tables | {table: change(exact.tables[table])})
    top = " ".join(fit.summary().partition("Dates")[0].split())
    page = fit._repr_html_().partition("<h3")[0].replace("&#39;", "'")
    assert all(level in text and reason in text for text in (top, page))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_a_cds_that_was_not_fitted_is_judged_by_the_pricer():
    fit = sj.fit("strategic-default", simulated.equity_panel(count=200).assign(cds_5y_bp=15.0))
    row = fit.tables["implied_cds"].iloc[-1]
    contract = sj.StandardCDS(row["date"], sj.standard_maturity(row["date"], "5y"))
    spread = float(1e4 * contract.par_spread(fit.pricer(), fit.panel["usd_5y_pct"].iloc[-1] / 100))
    assert row["model"] == pytest.approx(spread, rel=1e-3)
    assert (
        f"The last 5Y CDS spread is 15 bp, and the model's is {row['model']:.0f}" in fit.summary()
    )
